"""The fit as a statsmodels result, which answers only what holds for weighted, replicated rows."""

import inspect
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.genmod.cov_struct import CovStruct
from statsmodels.genmod.generalized_estimating_equations import GEE, GEEResults, GEEResultsWrapper
from statsmodels.tools.sm_exceptions import ModelWarning

from smarterlearn._messages import Kind, recorded
from smarterlearn._types import Floats
from smarterlearn.trajectories._gee._equations import EstimatingEquations, GEESolution

#: What follows from the coefficients and their covariance, or describes one row at a time.
_VALID = {
    *("bse", "conf_int", "cov_params", "normalized_cov_params", "standard_errors", "summary"),
    *("pvalues", "tvalues", "use_t", "f_test", "t_test", "wald_test", "wald_test_terms"),
    *("fittedvalues", "mu", "predict", "get_prediction", "initialize", "load", "save"),
    *("resid", "resid_response", "resid_pearson", "resid_working", "resid_deviance"),
    *("resid_anscombe", "resid_anscombe_scaled", "resid_anscombe_unscaled"),
    *("resid_split", "resid_centered", "resid_centered_split"),
    *("split_resid", "centered_resid", "split_centered_resid"),
}
#: What to use instead, by a word in the refused name. The first that fits is taken.
_INSTEAD = {
    ("sensitivity",): "Fit the estimator again at each correlation, with rho=.",
    ("isotropic",): "See the estimator's rho_ after a fit with correlation='unstructured'.",
    ("plot",): "Use smarterlearn.plotting.plot_trajectories, or the estimator's lack_of_fit().",
    ("margeff",): "Use the estimator's mean(), auc() or main_effect(), and contrasts of them.",
    ("pairwise",): "Use the estimator's mean().pairwise().",
    ("score_test",): "Use wald_test, or the estimator's lack_of_fit().",
    ("summary",): "Use summary(), or the estimator's coefficients_.summary().",
    ("rsquared",): "Use the estimator's score(X, y).",
    ("naive", "bias_reduced", "influence", "hat_matrix"): (
        "Use cov_params(). The estimator's cov_type='CR3' allows for each participant's leverage."
    ),
    ("distribution",): "Use the estimator's predict(X): the model is of the mean alone.",
    ("remove_data",): "Keep the estimator's coefficients_, or pickle the estimator.",
    (
        "",
    ): "Compare models with the estimator's qic() or lack_of_fit(); coefficients_ has the tests.",
}


class BlockDiagonal(CovStruct):
    """Rows are correlated within one copy of a participant or cluster, never between copies.

    The model's `dep_data` holds each row's copy, regime and visit, and its `time` the visit's time.
    """

    def __init__(self, equations: EstimatingEquations) -> None:
        super().__init__()
        self.equations = equations
        self.dep_params = equations.working.rho

    def update(self, params: Floats) -> None:
        self.equations = replace(self.equations, coefficients=np.array(params)).reweighted()
        self.dep_params = self.equations.working.rho

    def covariance_matrix(self, endog_expval: Floats, index: int) -> tuple[Floats, bool]:
        working, model = self.equations.working, self.model
        copy, regime, visit = model.dep_data[model.group_indices[model.group_labels[index]]].T
        if working.among_people:
            within = np.where(np.eye(len(copy), dtype=bool), 1.0, working.parameter)
        elif working.correlation == "car1":
            time = model.time_li[index][:, 0]
            within = working.parameter ** (np.abs(time[:, None] - time) / working.unit)
        else:
            within = working.scheduled[visit[:, None], visit]
        spread = np.sqrt(working.variances[regime, visit] / working.variances.mean())
        return within * (copy[:, None] == copy) * spread[:, None] * spread, True

    def summary(self) -> str:
        working = self.equations.working
        unit = "cluster" if working.among_people else "participant"
        return f"Within each copy of a {unit}: {working.correlation}, rho = {working.rho}"


def _model(equations: EstimatingEquations, names: list[str]) -> GEE:
    """One row per copy and observed visit, grouped by participant or cluster."""
    parts, working = [], equations.working
    for block in equations.blocks:
        person, copy, visit = np.nonzero(block.seen)
        people, regimes = block.people[person], block.regimes[person, copy]
        units = people if equations.cluster is None else equations.cluster[people]
        copies = (units if working.among_people else people) * len(working.variances) + regimes
        times = np.broadcast_to(block.times, block.outcomes[:, 0].shape)[person, visit]
        parts.append(
            (
                block.outcomes[person, 0, visit],
                block.design[person, copy, visit],
                units,
                np.where(np.isfinite(times), times, 0.0),
                block.weights[person],
                np.column_stack([copies, regimes, visit]),
            )
        )
    y, design, groups, times, weights, labels = map(np.concatenate, zip(*parts, strict=True))
    offsets = [block.offset[block.seen] for block in equations.blocks if block.offset is not None]
    return GEE(
        pd.Series(y, name="y"),
        pd.DataFrame(design, columns=names),
        groups,
        time=times,
        family=equations.family.to_statsmodels(),
        cov_struct=BlockDiagonal(equations),
        offset=np.concatenate(offsets) if offsets else None,
        dep_data=labels,
        weights=weights,
        update_dep=not working.constant,
    )


def _refuse(name: str) -> NoReturn:
    raise Kind.UNSUPPORTED.error(
        f"results_ has no {name}: that of statsmodels does not hold for weighted and replicated "
        "rows.",
        next(advice for words, advice in _INSTEAD.items() if any(w in name for w in words)),
    )


def _refusal(name: str) -> Any:
    """A method or a property, whichever statsmodels has, that refuses."""

    def refuse(*args: object, **kwargs: object) -> NoReturn:
        _refuse(name)

    is_method = inspect.isfunction(inspect.getattr_static(GEEResults, name, None))
    return refuse if is_method else property(refuse)


class ReplicatedResults(GEEResults):
    """A statsmodels result with the estimator's own coefficients and standard errors."""

    def __init__(
        self, fitted: GEEResults, solution: GEESolution, covariance: Floats, cov_type: str
    ) -> None:
        self.cov_robust, scale = np.asarray(fitted.cov_robust), fitted.scale or 1.0
        super().__init__(fitted.model, solution.equations.coefficients, covariance / scale, scale)
        self.cov_type, self.cov_params_default = cov_type, covariance
        self.converged, self.cov_struct = solution.converged, fitted.model.cov_struct
        self.fit_history, self.cov_robust_bc = fitted.fit_history, None
        self.smarterlearn_notes: list[str] = []

    def standard_errors(self, cov_type: str | None = None) -> Floats:
        if cov_type in (None, self.cov_type):
            return np.sqrt(np.diag(self.cov_params_default))
        if cov_type in ("naive", "bias_reduced"):
            _refuse(f"{cov_type} covariance")
        return super().standard_errors(cov_type)

    def get_prediction(
        self, exog: Any = None, exposure: Any = None, offset: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        # For the fitted rows statsmodels adds the model's offset in `predict`, but not here.
        if exog is None and offset is None:
            offset = getattr(self.model, "offset", None)
        return super().get_prediction(exog, exposure, offset, *args, **kwargs)

    def summary(self, *args: Any, **kwargs: Any) -> Any:
        summary = super().summary(*args, **kwargs)
        # The last table has the unweighted skewness and kurtosis of the replicated rows.
        del summary.tables[2:]
        summary.add_extra_txt(self.smarterlearn_notes)
        return summary


# What a later statsmodels adds is refused too, until it is known to be valid.
for _name in {*dir(GEEResults), "cov_naive"} - _VALID:
    if not _name.startswith("_"):
        setattr(ReplicatedResults, _name, _refusal(_name))


def statsmodels_results(
    solution: GEESolution, names: list[str], covariance: Floats, cov_type: str, notes: list[str]
) -> GEEResultsWrapper:
    """Evaluate the equations at their root with a statsmodels group for each independent unit."""
    with recorded(ModelWarning), np.errstate(all="ignore"):
        # Without an iteration, statsmodels gives its sandwich at the starting values.
        fitted = _model(solution.equations, names).fit(
            0, start_params=solution.equations.coefficients
        )
    results = ReplicatedResults(fitted, solution, covariance, cov_type)
    if cov_type != "sandwich":
        notes = [*notes, "Intervals and p-values here are normal ones; coefficients_ uses t."]
    results.smarterlearn_notes = [
        *notes,
        "cov_robust is the plain sandwich for known weights. Rows are replicated.",
        f"The root was found beforehand, by the {solution.solver} solver.",
    ]
    return GEEResultsWrapper(results)
