"""Large fits to imputations are kept without their model matrices."""

import pickle

import numpy as np
import pytest

from smarterlearn import WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation
from tests.trajectories.helpers import DESIGN, OWN_TIMES, VISITS, make_table


@pytest.mark.parametrize(
    ("family", "calls"),
    [
        ("binomial", ["mean", "auc", "effect_size", "main_effect"]),
        ("ordinal", ["odds_ratios", "win_odds"]),
    ],
)
def test_fits_that_rebuild_their_rows_give_the_same_results(monkeypatch, family, calls):
    table = make_table(120, family="binomial", missed=0.1)
    gee = WeightedReplicatedGEE(DESIGN, times=OWN_TIMES, family=family)
    settings = {"n_imputations": 2, "n_iterations": 1, "random_state": 0}
    kept = MultipleImputation(gee, **settings).fit(table, table[VISITS])
    monkeypatch.setattr("smarterlearn.trajectories._results._fit._KEPT_CELLS", 0)
    rebuilt = MultipleImputation(gee, **settings).fit(table, table[VISITS])
    assert len(pickle.dumps(rebuilt)) < len(pickle.dumps(kept)) / 2
    rebuilt = pickle.loads(pickle.dumps(rebuilt))
    for call in calls:
        np.testing.assert_allclose(
            getattr(rebuilt, call)().summary(), getattr(kept, call)().summary(), rtol=1e-12
        )
    np.testing.assert_allclose(
        rebuilt.estimators_[0].results_.cov_robust, kept.estimators_[0].results_.cov_robust
    )
