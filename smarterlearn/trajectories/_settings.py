"""The estimator's settings, checked, and the columns that they need."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from smarterlearn._messages import (
    Argument,
    InputError,
    Kind,
    Phrase,
    check_count,
    check_option,
    is_number,
    must_be,
)
from smarterlearn._models import Formula
from smarterlearn._options import CORRELATION, TRAJECTORY, Correlation, GEECovType, Trajectory
from smarterlearn._types import Column, Floats
from smarterlearn.trajectories._gee._equations import Solver
from smarterlearn.trajectories._gee._family import Family, read_family
from smarterlearn.trajectories._gee._working_covariance import VarianceStructure
from smarterlearn.trajectories._mean._choices import RegimeChoices, choices_of
from smarterlearn.trajectories._mean._curves import DesignCurve, design_curve
from smarterlearn.trajectories._mean._formula import FormulaCurve, baseline_names, offset_names
from smarterlearn.trajectories._mean._model import CentredCovariates, MeanModel, baseline_frame
from smarterlearn.trajectories._mean._schedule import (
    Schedule,
    VisitTimes,
    make_schedule,
    read_times,
)
from smarterlearn.trial import SMARTDesign, Trial, check_design, column_names, structure

if TYPE_CHECKING:
    from smarterlearn.trajectories._estimator import WeightedReplicatedGEE

#: A correlation matrix with an eigenvalue below this has no usable inverse.
_SINGULAR = 1e-8


@dataclass(frozen=True)
class MeanSettings:
    """What the mean model is built from."""

    choices: RegimeChoices
    times: VisitTimes | None
    trajectory: Trajectory
    degree: int | None
    knots: tuple[float, ...] | None
    formula: str | None
    #: The names in the formula that stand for columns of X.
    formula_names: list[str]
    covariates: tuple[Column, ...] | None
    family: Family
    rho: Floats | None

    @property
    def declared(self) -> tuple[Column, ...]:
        """The columns that are known to be measured before the first randomization."""
        return *structure.history_columns(self.choices.design, 0), *(self.covariates or ())

    def formula_columns(self, available: Iterable[Column]) -> list[Column]:
        by_text = {str(column): column for column in (*available, *self.declared)}
        return [by_text.get(name, name) for name in self.formula_names]

    def extra(self, available: Iterable[Column]) -> list[Column]:
        """The columns to read beside the design's own."""
        design = self.choices.design
        baseline = [*(self.covariates or ()), *self.formula_columns(available)]
        _check_baseline(design, baseline)
        own_times = [entry for entry in self.times or () if isinstance(entry, str)]
        return [*(c for c in baseline if c not in structure.history_columns(design, 0)), *own_times]

    def fillable(self, trial: Trial, estimated_weights: bool) -> list[Column]:
        """The baseline columns that a model reads, but for exposures in an offset."""
        first = trial.design.stages[0].covariates
        named = [*(self.covariates or ()), *self.formula_columns(trial.columns)]
        if self.covariates is None and self.formula is None:
            named = [column for column in first if _visit_of(trial, column) is None]
        exposures = () if self.formula is None else offset_names(self.formula)
        if estimated_weights:
            named += first
        return [column for column in named if str(column) not in exposures]

    def mean_model(self, trial: Trial) -> MeanModel:
        schedule = make_schedule(self.times, trial)
        columns = self.formula_columns(trial.columns)
        if self.covariates is None and self.formula is None:
            first = trial.design.stages[0].covariates
            added = [column for column in first if _visit_of(trial, column) is None]
        else:
            added = [column for column in self.covariates or () if column not in columns]
            _check_not_outcomes(trial, schedule, [*added, *columns], self.choices.starts[0])
        curve: DesignCurve | FormulaCurve
        if self.formula is None:
            curve = design_curve(self.choices, schedule, self.trajectory, self.degree, self.knots)
        else:
            frame, times = baseline_frame(trial, columns), schedule.of(trial)
            curve = FormulaCurve(self.formula, self.choices, schedule, frame, times)
        covariates = CentredCovariates(trial, added, drop_constant=self.covariates is None)
        return MeanModel(self.choices, schedule, curve, covariates, columns)


def read_settings(estimator: "WeightedReplicatedGEE") -> MeanSettings:
    """Check an estimator's parameters."""
    design = check_design(estimator.design)
    # The message lists the shapes from the default on.
    shapes = sorted(TRAJECTORY.choices, key=lambda shape: shape == "saturated")
    check_option("trajectory", estimator.trajectory, shapes)
    CORRELATION.check(estimator.correlation)
    check_option("variance", estimator.variance, get_args(VarianceStructure))
    check_option("cov_type", estimator.cov_type, get_args(GEECovType))
    check_option("solver", estimator.solver, get_args(Solver))
    _check_ordinal(estimator)
    choices, times = choices_of(design), read_times(estimator.times)
    listed = estimator.covariates
    covariates = None if listed is None else column_names("covariates", listed)
    names = []
    if estimator.formula is not None:
        declared = *structure.history_columns(design, 0), *(covariates or ())
        names = baseline_names(estimator.formula, choices, times is not None, declared)
    return MeanSettings(
        choices,
        times,
        estimator.trajectory,
        None if estimator.degree is None else check_count("degree", estimator.degree),
        _read_knots(estimator.knots),
        estimator.formula,
        names,
        covariates,
        read_family(estimator.family),
        _read_rho(estimator.rho, estimator.correlation, len(times or [0]), design),
    )


def is_ordinal(estimator: "WeightedReplicatedGEE") -> bool:
    return isinstance(estimator.family, str) and estimator.family == "ordinal"


def _check_ordinal(estimator: "WeightedReplicatedGEE") -> None:
    """Refuse what an ordinal model cannot have, and an order for any other."""
    family = Argument("family", "ordinal")
    if not is_ordinal(estimator):
        if estimator.order is not None:
            raise Kind.ARGUMENT.error(
                Argument("order") + " is for an ordinal outcome.", "Set " + family + "."
            )
        return
    for name, is_set in (
        ("correlation", estimator.correlation != "independence"),
        ("rho", estimator.rho is not None),
        ("variance", estimator.variance != "pooled"),
    ):
        if is_set:
            raise Kind.UNSUPPORTED.error(
                Phrase(
                    "With {}, the working covariance is fixed, so {} cannot be set.",
                    family,
                    Argument(name),
                ),
                "Leave it out: the standard errors allow for a person's visits all the same.",
            )
    if (
        estimator.formula is not None
        and Formula(estimator.formula, "The formula", offsets=True).has_offset
    ):
        raise Kind.UNSUPPORTED.error(
            "With " + family + ", the formula cannot have an offset.", "Make it an ordinary term."
        )


def _read_knots(knots: Iterable[float] | None) -> tuple[float, ...] | None:
    if knots is None:
        return None
    if not isinstance(knots, Iterable) or not all(map(is_number, knots)):
        raise must_be("knots", "a list of times, such as [5, 12]", knots)
    return tuple(sorted(set(map(float, knots))))


def _read_rho(
    rho: Any, correlation: Correlation, visits: int, design: SMARTDesign
) -> Floats | None:
    among_people = visits == 1 and correlation == "exchangeable" and design.cluster is not None
    if rho is None or correlation == "independence" or (visits == 1 and not among_people):
        return None
    given = "With " + Argument("correlation", correlation)
    if among_people:
        if not is_number(rho) or not -1 < rho < 1:
            raise must_be("rho", "a correlation below 1, or None to estimate it", rho)
        return np.array(float(rho))
    if correlation == "unstructured":
        try:
            matrix = np.array(rho, dtype=float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        valid = matrix.shape == (visits, visits) and np.allclose(matrix, matrix.T)
        if (
            valid
            and np.allclose(matrix.diagonal(), 1)
            and np.linalg.eigvalsh(matrix)[0] > _SINGULAR
        ):
            return matrix
        allowed = f"None or a positive definite {visits} by {visits} correlation matrix"
        raise Kind.ARGUMENT.error(given + f", rho must be {allowed}, but is {rho!r}.")
    lowest = {"exchangeable": -1 / (visits - 1), "ar1": -1, "car1": 0}[correlation]
    if not is_number(rho) or not (lowest < rho < 1 or rho == 0):
        raise Kind.ARGUMENT.error(
            given + f" and {visits} visits, rho must be a number between {lowest:.3g} and 1, or "
            f"None to estimate it, but is {rho!r}."
        )
    return np.array(float(rho))


def _check_baseline(design: SMARTDesign, columns: list[Column]) -> None:
    """Refuse columns that the design places after the first randomization."""
    later: dict[Column | None, str] = {}
    for stage in reversed(design.stages):
        name = f"stage {stage.treatment!r}"
        later |= dict.fromkeys(
            (*structure.tailoring(stage), *stage.covariates), f"is measured before {name}"
        )
        later |= {stage.treatment: "is a treatment", stage.enrichment: f"marks entry at {name}"}
    for column in columns:
        if column in later and column not in structure.history_columns(design, 0):
            raise _not_baseline(
                column,
                f"{later[column]}, and is not yet known at the first randomization",
                "Adjusting for it would bias the comparison of regimes. Take it out; a later "
                "stage's covariates can go in propensity.",
            )


def _not_baseline(column: Column, reason: str, remedy: str) -> InputError:
    problem = f"The mean model uses {column!r} as a baseline covariate, but it {reason}."
    return Kind.LEAKAGE.error(problem, remedy, column=column)


def _visit_of(trial: Trial, column: Column) -> int | None:
    """The visit whose outcome a column is, by its name or by its values."""
    # An outcome without a name is called "y", or goes by its position.
    if isinstance(column, str) and column != "y" and column in trial.outcome_names:
        return trial.outcome_names.index(column)
    values = trial.columns.get(column)
    if isinstance(values, np.ndarray):
        for j, y in enumerate(trial.outcomes.T):
            if not abs(values[0] - y[0]) > 0 and np.array_equal(values, y, equal_nan=True):
                return j
    return None


def _check_not_outcomes(
    trial: Trial, schedule: Schedule, columns: list[Column], start: float
) -> None:
    for column in columns:
        visit = _visit_of(trial, column)
        if visit is not None and (schedule.nominal[visit] > start or len(schedule.nominal) == 1):
            reason = "is an outcome measured after the first randomization"
            raise _not_baseline(column, reason, "Take it out.")
        if column in schedule.entries[1:] and isinstance(column, str):
            remedy = "Write 'time' in a formula for each visit's own time."
            raise _not_baseline(column, "is the time of a later visit", remedy)
