"""The outcome's family: one of statsmodels', loaded only when the model is not linear."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from smarterlearn._messages import Identifying, Kind, RowList, check_option, listing
from smarterlearn._options import GEEFamilyName
from smarterlearn._types import Floats
from smarterlearn.trial import Trial

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family as StatsmodelsFamily

#: A linear predictor far enough out to show whether a link keeps the mean within its range.
_EXTREME = 30.0
#: A starting mean is kept this far from the ends of its range, where the link is infinite.
_START_MARGIN = 0.01
#: Keeps a variance function from 0 and far from overflow, whatever the outcome's units.
_TINY = 1e-200


@dataclass(frozen=True)
class Family:
    """A link and a variance function."""

    name: str
    #: The statsmodels family; None for the linear model.
    source: Any = None

    @property
    def linear(self) -> bool:
        return self.source is None

    @property
    def range(self) -> tuple[float, float]:
        """The means that the family can have."""
        return -np.inf if self.name == "gaussian" else 0, 1 if self.name == "binomial" else np.inf

    @cached_property
    def power(self) -> bool:
        """Whether the link is a power of the mean, so that its scale has the outcome's units."""
        if self.linear:
            return False
        from statsmodels.genmod.families import links

        return isinstance(self.source.link, links.Power)

    @cached_property
    def confined(self) -> bool:
        """Whether the link gives a mean within the range for any linear predictor."""
        if self.linear or self.power:
            return self.linear
        with np.errstate(all="ignore"):
            means = self.mean(np.array([-_EXTREME, _EXTREME]))
        return bool(((means >= self.range[0]) & (means <= self.range[1])).all())

    def admits(self, linear: Floats) -> bool:
        """Whether all these linear predictors give means within the range."""
        if self.confined or (self.power and not (linear > 0).all()):
            return self.confined
        with np.errstate(all="ignore"):
            means = self.mean(linear)
        return bool(((means > self.range[0]) & (means < self.range[1])).all())

    def warn_outside(self, what: str) -> None:
        Kind.OUT_OF_RANGE.warn(
            f"{what} outside the range of the {self.name} family, which this link allows.",
            "Use the logit link." if self.name == "binomial" else "Use the log link.",
        )

    def unit(self, level: float) -> float:
        """The Pearson residual of a change of 1 in a predictor; under a power link, of 100%."""
        at = np.array([level])
        slope = self.slope(at) / self.deviation(self.mean(at))
        return abs(float(slope[0]) * (level if self.power else 1))

    def to_statsmodels(self) -> "StatsmodelsFamily":
        from statsmodels.genmod.families import Gaussian

        return Gaussian() if self.linear else self.source

    def mean(self, linear: Floats) -> Floats:
        return linear if self.linear else self.source.link.inverse(linear)

    def slope(self, linear: Floats) -> Floats:
        return np.ones_like(linear) if self.linear else self.source.link.inverse_deriv(linear)

    def deviation(self, mean: Floats) -> Floats:
        """The square root of the variance function."""
        if self.linear:
            return np.ones_like(mean)
        variance = self.source.variance(mean.ravel()).reshape(mean.shape)
        return np.sqrt(np.maximum(variance, _TINY))

    def deviance(self, outcomes: Floats, mean: Floats) -> Floats:
        """Each row's share of the deviance."""
        if self.linear:
            return (outcomes - mean) ** 2
        return self.source.resid_dev(outcomes, mean) ** 2

    def start(self, average: float) -> float:
        """A constant linear predictor to start from."""
        if self.linear:
            return average
        high = 1 - _START_MARGIN if self.name == "binomial" else np.inf
        low = _START_MARGIN if average <= 0 or self.name == "binomial" else 0
        return float(self.source.link(np.clip(np.array([average]), low, high))[0])

    def check(self, trial: Trial) -> None:
        """Refuse outcomes that the family cannot have."""
        y = trial.outcomes
        if self.name == "binomial":
            wrong, allowed = (y < 0) | (y > 1), "0 and 1, or shares between them"
        elif self.name in ("gamma", "inversegaussian"):
            wrong, allowed = y <= 0, "positive values"
        elif self.name != "gaussian":
            wrong, allowed = y < 0, "counts, which cannot be negative"
        else:
            return
        if wrong.any():
            j = int(wrong.any(axis=0).argmax())
            raise Kind.OUTCOME.error(
                f"The outcome {trial.outcome_names[j]!r} holds "
                + Identifying(listing(np.unique(y[wrong[:, j], j]), 5), "other values")
                + " "
                + RowList(trial.index[wrong[:, j]])
                + f", but the {self.name} family takes {allowed}.",
                "Recode it, or choose another family.",
                column=trial.outcome_names[j],
            )


def read_family(family: "GEEFamilyName | StatsmodelsFamily") -> Family:
    """Check the `family` setting: a name, or a statsmodels family."""
    if isinstance(family, str) and family == "gaussian":
        return Family(family)
    from statsmodels.genmod import families

    if not isinstance(family, families.Family):
        check_option("family", family, get_args(GEEFamilyName))
        # An ordinal outcome is fitted through the indicators of its cuts.
        name = "binomial" if family == "ordinal" else family
        family = getattr(families, name.capitalize())()
    name = type(family).__name__.lower()
    plain = name == "gaussian" and isinstance(family.link, families.links.Identity)
    return Family(name, None if plain else family)
