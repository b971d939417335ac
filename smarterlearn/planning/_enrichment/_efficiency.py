"""The variance of a regime's value with dropout and enrichment (Liu, Wang and Zeng's SMARTer).

Write W for the mean inverse probability of a regime's treatments, W1 for that of its first, a for
the completion rate and b for the enrichment ratio. The variance between strata is multiplied by
`VarianceFactors.between` and the variance within them by W times `VarianceFactors.within`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from smarterlearn._messages import Argument, Phrase, check_option, listing, suggestion
from smarterlearn._options import DropoutTiming, EnrichmentMethod
from smarterlearn._types import Floats
from smarterlearn.planning._arguments import Numbers
from smarterlearn.planning._checks import ROUNDING, SUM_TOLERANCE, check_range
from smarterlearn.planning._errors import invalid

#: When people leave, in words.
TIMINGS: dict[DropoutTiming, str] = {
    "before_assessment": "before their response is assessed",
    "after_assessment": "after their response is assessed and before the second randomization",
    "after_randomization": "after the second randomization",
}
#: Stands in for a completion rate of 0 in a division whose result is then discarded.
_NOBODY = 1e-300


@dataclass(frozen=True)
class VarianceFactors:
    """The variance factors of SMARTer or AIPW, given how many people leave and when."""

    completion: Any
    method: EnrichmentMethod
    timing: DropoutTiming

    def __post_init__(self) -> None:
        check_option("method", self.method, get_args(EnrichmentMethod))
        check_option("timing", self.timing, get_args(DropoutTiming))

    def between(self, mean_weight: Numbers, first_weight: Numbers) -> Any:
        """The factor on the variance between strata, given W and W1."""
        completion = self.completion
        if self.method == "aipw":
            factor = first_weight + 0 * completion
        elif self.timing == "after_randomization":
            factor = mean_weight + 0 * completion
        else:
            factor = completion * mean_weight + (1 - completion) * first_weight
        if self.timing != "before_assessment":
            return factor
        # Those who leave unassessed borrow the response rates of those who stay.
        return np.where(
            completion > 0,
            factor + first_weight * (1 - completion) / np.maximum(completion, _NOBODY),
            np.inf,
        )

    def within(self, ratio: Numbers) -> Any:
        """The factor on W times the variance within strata; `ratio` may be infinite."""
        completion = self.completion
        with np.errstate(divide="ignore"):
            scarce = np.divide(1.0, completion + ratio)
        # For smarter this is (1 + a b) / (a + b), written so that b may be infinite.
        return scarce if self.method == "aipw" else completion + (1 - completion**2) * scarce

    def ratio_for(self, within: float) -> float:
        """The least enrichment ratio with at most this `within`; infinite if there is none."""
        completion = self.completion
        limit, scale = (0, 1) if self.method == "aipw" else (completion, 1 - completion**2)
        if self.within(0) <= within * (1 + ROUNDING):
            return 0.0
        return scale / (within - limit) - completion if within > limit * (1 + ROUNDING) else np.inf

    def variance(
        self, mean_weight: Numbers, first_weight: Numbers, ratio: Numbers, share: Numbers
    ) -> Any:
        """n times the variance of an outcome with SD 1, `share` of whose variance is in strata."""
        between, within = self.between(mean_weight, first_weight), self.within(ratio)
        with np.errstate(invalid="ignore"):
            total = (1 - share) * between + share * mean_weight * within
        return np.where(np.isinf(between) | np.isinf(within), np.inf, total)


def within_share(variance_ratio: ArrayLike) -> NDArray[Any]:
    """The share of the variance that lies within strata. An infinite ratio gives 1."""
    return 1 - 1 / (1 + check_range("variance_ratio", variance_ratio))


def relative_efficiency(
    completion: ArrayLike,
    enrichment_ratio: ArrayLike,
    variance_ratio: ArrayLike,
    p2: ArrayLike = 0.5,
    *,
    method: EnrichmentMethod = "smarter",
    timing: DropoutTiming = "after_assessment",
) -> Any:
    """Compare an enriched trial's precision with that of a SMART in which nobody drops out.

    This is the variance of the SMART's weighted mean over that of the enriched trial's estimate,
    for the same n at the first stage. With the defaults it is equation (2) of the SMARTer paper::

        (1 + g) / (a + (1 - a) p2 + g (1 + a b) / (a + b))

    for completion a, enrichment ratio b and variance ratio g. It assumes that the enrichment
    sample's histories are distributed as the trial's. The numeric arguments broadcast.

    Parameters
    ----------
    completion : float or array
        The share of the n first-stage participants who finish.
    enrichment_ratio : float or array
        m / n, where m people join at the second stage and finish.
    variance_ratio : float or array
        The outcome's variance within strata of history over that between them.
    p2 : float or array
        The probability of the regime's second treatment. For a design in which it varies, use
        `EnrichmentPlan.p2`.
    method : {"smarter", "aipw"}
        The estimator of `SMARTERValue`. For "aipw" the result is a lower bound.
    timing : {"after_assessment", "before_assessment", "after_randomization"}
        When people leave: between the response assessment and the second randomization, before
        that assessment, or after that randomization.

    Returns
    -------
    float or array
        Above 1 where the enriched trial is more precise, and 0 where it can estimate nothing.

    See Also
    --------
    stratified_efficiency : That precision from each stratum's own figures.
    smarterlearn.plotting.plot_efficiency : Contours of relative efficiency.

    Examples
    --------
    >>> relative_efficiency(0.5, [0.5, 1, 2], variance_ratio=4).round(3)
    array([0.87 , 1.053, 1.266])
    """
    factors = VarianceFactors(check_range("completion", completion, 0, 1), method, timing)
    ratio = check_range("enrichment_ratio", enrichment_ratio)
    first_weight = check_range("p2", p2, 0, 1)
    variance = factors.variance(1.0, first_weight, ratio, within_share(variance_ratio))
    with np.errstate(divide="ignore"):
        efficiency = 1 / variance
    return efficiency if efficiency.ndim else float(efficiency)


_REQUIRED = ("share", "mean", "variance")
_COLUMNS = (*_REQUIRED, "p1", "p2", "enrichment_share")
#: Limits far beyond any real figure, within which squares and weights cannot overflow.
_HUGE = 1e100
_LIMITS = {"mean": (-_HUGE, _HUGE), "variance": (0, 1e200), "p1": (1e-9, 1), "p2": (1e-9, 1)}


def _column(name: object) -> Phrase:
    return Phrase("{}[{!r}]", Argument("strata"), name)


def _read_strata(strata: pd.DataFrame | Mapping[str, ArrayLike]) -> dict[str, Floats]:
    try:
        table = pd.DataFrame(strata)
    except (TypeError, ValueError) as error:
        raise invalid("strata", f"must be a table with a row per stratum: {error}") from None
    for column in table:
        if column not in _COLUMNS:
            raise invalid(
                "strata",
                f"has the column {column!r}.",
                f"Its columns are {listing(_COLUMNS)}.{suggestion(column, _COLUMNS)}",
            )
    lacking = [column for column in _REQUIRED if column not in table]
    if lacking:
        raise invalid("strata", f"lacks the column {listing(lacking)}.")
    columns = {"p1": np.array(0.5), "p2": np.array(0.5)} | {
        str(name): check_range(_column(name), table[name], *_LIMITS.get(str(name), (0, 1)))
        for name in table
    }
    columns.setdefault("enrichment_share", columns["share"] * columns["p1"])
    if abs(columns["share"].sum() - 1) > SUM_TOLERANCE or not columns["share"].all():
        raise invalid(_column("share"), "must be above 0 in each row, and sum to 1.")
    if columns["enrichment_share"].sum() > 1 + SUM_TOLERANCE:
        raise invalid(_column("enrichment_share"), "must sum to at most 1.")
    if not columns["variance"].all():
        raise invalid(_column("variance"), "must be above 0 in each row.")
    return columns


def stratified_efficiency(
    completion: ArrayLike,
    enrichment_ratio: ArrayLike,
    strata: pd.DataFrame | Mapping[str, ArrayLike],
    *,
    method: EnrichmentMethod = "smarter",
    timing: DropoutTiming = "after_assessment",
) -> Any:
    """Work out `relative_efficiency` for one regime from each stratum's own figures.

    Parameters
    ----------
    completion, enrichment_ratio : float or array
        As in `relative_efficiency`.
    strata : DataFrame or dict of lists
        One row per history before the second stage, with its `share` of those who follow the
        regime, and their outcome's `mean` and `variance`. Optional columns: `p1` and `p2`, the
        probabilities of the regime's treatments (0.5 by default; 1 where not randomized), and
        `enrichment_share`, the share of the whole enrichment sample that is in the stratum and had
        the regime's first treatment (by default as in the trial, ``share * p1``).
    method, timing : str
        As in `relative_efficiency`. Leaving before the assessment is costed as if no stratum were
        known at baseline, which is the worst case.

    Returns
    -------
    float or array
        The variance in a SMART without dropout over that in the enriched trial.

    See Also
    --------
    relative_efficiency : The precision of an enriched trial.

    Examples
    --------
    >>> strata = {"share": [0.6, 0.4], "mean": [1, 0], "variance": [1, 2], "p2": [1, 0.5]}
    >>> round(stratified_efficiency(0.7, 0.5, strata), 3)
    0.918
    """
    columns = _read_strata(strata)
    factors = VarianceFactors(
        check_range("completion", completion, 0, 1)[..., None], method, timing
    )
    ratio = check_range("enrichment_ratio", enrichment_ratio, 0, _HUGE)[..., None]
    mean_weight = 1 / (columns["p1"] * columns["p2"])
    gaps = (columns["mean"] - columns["share"] @ columns["mean"]) ** 2
    spread = gaps + columns["variance"]
    local_ratio = ratio * columns["enrichment_share"] / (columns["share"] * columns["p1"])
    variance = spread * factors.variance(
        mean_weight, 1 / columns["p1"], local_ratio, columns["variance"] / spread
    )
    efficiency = (spread * mean_weight) @ columns["share"] / (variance @ columns["share"])
    return efficiency if efficiency.ndim else float(efficiency)
