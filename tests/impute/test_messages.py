"""Warnings and notes are told apart by what they are, not by their wording."""

from smarterlearn import SMARTERValue
from smarterlearn._messages import Kind
from smarterlearn.impute import MultipleImputation
from smarterlearn.impute._analysis import ImputedFits, tally
from tests.trajectories.helpers import DESIGN, make_table


def test_warnings_are_counted_by_where_they_come_from():
    few = [Kind.TOO_FEW.warning(f"{count} people are too few.") for count in (3, 4)]
    first = Kind.CONVERGENCE.warning("The model of this trial, as it was fitted, has no root.")
    second = Kind.CONVERGENCE.warning("The model of this trial, as it was fitted, is at an edge.")
    replicates = [ImputedFits(warnings=[few[0], first]), ImputedFits(warnings=[few[1], second])]
    assert tally(replicates) == [(few[0], 2), (first, 1), (second, 1)]


def test_a_pooled_result_names_the_predictors_and_claims_no_complete_data():
    table = make_table(120, missed=0.1)
    model = MultipleImputation(SMARTERValue(DESIGN), n_imputations=2, random_state=0)
    model.fit(table, table["Y3"])
    assert "No outcome had to be predicted" in repr(model.estimators_[0].values_)
    assert "No outcome had to be predicted" not in repr(model.values_)
    assert "The imputation models use 'x', 'z'." in repr(model.values_)
