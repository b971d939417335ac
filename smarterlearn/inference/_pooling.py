"""One result from the analyses of several imputed data sets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, listing
from smarterlearn._types import Floats
from smarterlearn.inference._contents import derived
from smarterlearn.inference._estimates import Estimates, assemble, build_estimates, contents
from smarterlearn.inference._intervals._support import mix_supports
from smarterlearn.inference._intervals._wald import DfRule
from smarterlearn.inference._variance._df import MappedDf, mapped

#: A convention, as in the estimators' own rules: no data are worth less than one residual.
_LEAST_DF = 1.0
#: Eigenvalues of a correlation matrix below this are rounding error.
_SINGULAR = 1e-12


def _along(weights: Floats, covariance: Floats) -> Floats:
    return np.maximum(np.einsum("ij,ij->i", weights @ covariance, weights), 0)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros_like(whole), where=whole > 0)


@dataclass(frozen=True)
class PooledDf:
    """Degrees of freedom for any contrast of pooled estimates.

    Their reciprocal is the sum of two: one for the finite number of imputations or resamples, by
    Satterthwaite's method, and one for the finite trial. With Rubin's variance this is the formula
    of Barnard and Rubin.
    """

    #: The complete-data rule of each imputation.
    rules: tuple[DfRule, ...]
    #: The mean complete-data covariance.
    within: Floats
    total: Floats
    #: The simulated parts of `total`, each with its degrees of freedom.
    simulated: tuple[tuple[Floats, int], ...]

    def lost(self, weights: Floats) -> Floats:
        """The share of each contrast's variance that is due to missing values."""
        total = _along(weights, self.total)
        return _share(np.maximum(total - _along(weights, self.within), 0), total)

    def __call__(self, weights: Floats) -> Floats:
        total = _along(weights, self.total)
        noise = sum(_share(_along(weights, part), total) ** 2 / df for part, df in self.simulated)
        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.array([rule(weights) for rule in self.rules])
            # An imputation in which a contrast cannot vary says nothing of the trial's size.
            finite = np.isfinite(each)
            complete = np.sum(each, axis=0, where=finite) / finite.sum(axis=0)
            observed = (complete + 1) / (complete + 3) * complete * (1 - self.lost(weights))
            # The formula falls to 0 as all of the variance comes to be due to missing values.
            observed = np.maximum(observed, np.minimum(_LEAST_DF, complete / 2))
            return 1 / (noise + np.where(finite.any(axis=0), 1 / observed, 0))


def pool(results: Iterable[Estimates]) -> Estimates:
    """Combine the results of several imputed data sets by Rubin's rules.

    With m results, the estimate is their mean, and its covariance is W + (1 + 1/m) B, where W is
    the mean of their covariances and B the covariance between them. Every contrast of the pooled
    result gets its own Barnard-Rubin degrees of freedom. Ratios are pooled on the log scale.

    Parameters
    ----------
    results : list of Estimates
        The same analysis of each data set, wherever it was imputed. Names are matched, in any
        order. Build them with ``Estimates(estimate, covariance, df)`` from other software's
        output, with `df` the complete-data degrees of freedom.

    See Also
    --------
    MultipleImputation : Imputes a trial, fits an estimator and pools its results.

    References
    ----------
    Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard and Rubin (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika 86, 948-955.

    Examples
    --------
    >>> from smarterlearn import Estimates
    >>> pooled = pool(Estimates({"effect": x}, [[0.25]], df=40) for x in (1.0, 1.2, 1.4))
    >>> pooled.summary().round(3)
            estimate  std_error  ci_low  ci_high  p_value
    effect       1.2      0.551   0.055    2.345    0.041
    """
    parts = _aligned(results)
    count, between = len(parts), _sample_covariance(_stacked(parts))
    added = (1 + 1 / count) * between
    method = f"Rubin's rules over {count} imputations, each {parts[0]._method}"
    pooled = _combine(parts, _within(parts) + added, ((added, count - 1),), method)
    if pooled._subgroups is not None:
        inner: dict[str, list[Any]] = {
            name: [getattr(part._subgroups, name, None) for part in parts]
            for name in ("overall", "means")
        }
        whole: dict[str, Any] = {k: pool(found) for k, found in inner.items() if None not in found}
        pooled._subgroups = replace(pooled._subgroups, **whole)
    return pooled


def pool_resampled(results: Sequence[Estimates], resampled: Floats) -> Estimates:
    """Average the results of imputed data sets, with a variance from the bootstrap.

    `resampled` holds resamples by imputations by estimates. A one-way analysis of variance takes
    the noise of imputation out of the spread between resamples, which leaves the variance of an
    average over endless imputations. The noise of the finite average is then added.
    """
    parts = _aligned(results)
    resamples, inner, size = resampled.shape
    resampled = np.log(resampled) if parts[0]._scale == "ratio" else resampled
    means = resampled.mean(axis=1)
    deviations = (resampled - means[:, None]).reshape(-1, size)
    inner_df = resamples * (inner - 1)
    spread, noise = _sample_covariance(means), deviations.T @ deviations / inner_df / inner
    added = _sample_covariance(_stacked(parts)) / len(parts)
    simulated = (spread, resamples - 1), (noise, inner_df), (added, len(parts) - 1)
    method = f"bootstrap of {resamples} resamples, each imputed afresh; {len(parts)} imputations"
    return _combine(parts, _positive_difference(spread, noise) + added, simulated, method)


def missing_information(pooled: Estimates) -> pd.Series:
    """The fraction of information about each estimate that the missing values cost.

    A common rule is to use at least 100 times as many imputations as the largest fraction.

    Parameters
    ----------
    pooled : Estimates
        A pooled result, or contrasts of one.

    See Also
    --------
    pool : Pool the results of several imputed data sets.
    MultipleImputation : Impute, fit and pool in one estimator.

    Examples
    --------
    >>> from smarterlearn import Estimates
    >>> pooled = pool(Estimates({"effect": x}, [[0.25]], df=40) for x in (1.0, 1.2, 1.4))
    >>> float(missing_information(pooled)["effect"].round(3))
    0.244
    """
    rule = getattr(pooled, "_rule", None)
    jacobians = []
    while isinstance(rule, MappedDf):
        jacobians.append(rule.jacobian)
        rule = rule.rule
    if not isinstance(rule, PooledDf):
        raise Kind.ARGUMENT.error(
            "missing_information needs Estimates that were pooled over imputations, by pool or "
            "by MultipleImputation on data with missing values."
        )
    weights = np.eye(len(pooled))
    for jacobian in jacobians:
        weights = weights @ jacobian
    lost = rule.lost(weights)
    return pooled._series("missing_information", lost + (1 - lost) * 2 / (rule(weights) + 3))


def _aligned(results: Iterable[Estimates]) -> list[Estimates]:
    """Checked results, all in the order of the first one's names."""
    parts = list(results) if isinstance(results, Iterable) else [results]
    strangers = [type(part).__name__ for part in parts if not isinstance(part, Estimates)]
    if strangers:
        raise Kind.ARGUMENT.error(
            f"Only Estimates can be pooled, but there is a {strangers[0]}.",
            "Pass results such as model.auc(), not their summary(), or build them with "
            "Estimates(estimate, covariance).",
        )
    if len(parts) < 2:
        raise Kind.TOO_FEW.error(
            f"Pooling needs the results of at least 2 imputed data sets, but got {len(parts)}."
        )
    first = parts[0]
    for i, part in enumerate(parts):
        odd = set(part._names) ^ set(first._names)
        if odd:
            raise Kind.ALIGNMENT.error(
                f"Results 0 and {i} do not both have {listing(sorted(odd, key=str))}.",
                "Run the same analysis on every imputed data set.",
            )
        if part._names != first._names:
            order = np.eye(len(part))[[part._names.index(name) for name in first._names]]
            span = None if part._span is None else order @ part._span
            values = order @ part._values
            parts[i] = assemble(
                derived(contents(part), first._names, values, order, span, part._scale)
            )
    if len({part._scale == "ratio" for part in parts}) > 1:
        raise Kind.INCONSISTENT.error(
            "Some of the results are ratios and others are not.", "Use one scale."
        )
    return parts


def _stacked(parts: Sequence[Estimates]) -> Floats:
    values = np.array([part._values for part in parts])
    return np.log(values) if parts[0]._scale == "ratio" else values


def _slopes(part: Estimates) -> Floats:
    """The derivative of the pooling scale."""
    return 1 / part._values if part._scale == "ratio" else np.ones(len(part))


def _within(parts: Sequence[Estimates]) -> Floats:
    return np.mean([p._covariance * np.outer(_slopes(p), _slopes(p)) for p in parts], axis=0)


def _sample_covariance(values: Floats) -> Floats:
    deviations = values - values.mean(axis=0)
    return deviations.T @ deviations / (len(values) - 1)


def _positive_difference(larger: Floats, smaller: Floats) -> Floats:
    """`larger - smaller`, raised to 0 along the axes where chance has made it negative."""
    sd = np.sqrt(larger.diagonal())
    sd = np.where(sd > 0, sd, 1.0)
    sizes, axes = np.linalg.eigh(larger / np.outer(sd, sd))
    live = sizes > _SINGULAR
    root = sd[:, None] * axes[:, live] * np.sqrt(sizes[live])
    whiten = axes[:, live] / np.sqrt(sizes[live]) / sd[:, None]
    shares, turn = np.linalg.eigh(whiten.T @ smaller @ whiten)
    factor = root @ turn * np.sqrt(np.maximum(1 - shares, 0))
    return factor @ factor.T


def _common_scale(scales: list[str]) -> str:
    """An outcome near the threshold of skewness falls on both sides, and the majority decides."""
    if set(scales) == {"positive", "identity"} and 2 * scales.count("positive") >= len(scales):
        return "positive"
    return scales[0] if len(set(scales)) == 1 else "identity"


def _combine(
    parts: Sequence[Estimates],
    total: Floats,
    simulated: tuple[tuple[Floats, int], ...],
    method: str,
) -> Estimates:
    first, ratios = parts[0], parts[0]._scale == "ratio"
    rules = [mapped(p._rule, np.diag(_slopes(p))) if ratios else p._rule for p in parts]
    scale = _common_scale([part._scale for part in parts])
    supports = [part._support if part._scale == scale else None for part in parts]
    pooled = build_estimates(
        first._names,
        _stacked(parts).mean(axis=0),
        total,
        method=method,
        df=PooledDf(tuple(rules), _within(parts), total, simulated),
        span=first._span,
        scale=scale,
        support=mix_supports(supports, [1.0] * len(parts)),
        differences=first._differences,
        greater_is_better=first._greater_is_better,
        # A note that holds for one imputation alone does not describe the pooled result.
        notes=[n for n in first._notes if all(str(n) in map(str, p._notes) for p in parts)],
    )
    if ratios:
        values = np.exp(pooled._values)
        pooled = assemble(
            derived(contents(pooled), first._names, values, np.diag(values), None, "ratio")
        )
    pooled._joint = first._joint
    counts = [part._counts for part in parts if part._counts is not None]
    if len(counts) == len(parts):
        pooled._counts = np.rint(np.mean(counts, axis=0)).astype(int)
    if first._subgroups is not None:
        pooled._subgroups = replace(first._subgroups, overall=None, means=None)
    return pooled
