"""The outcome's distribution over a design's treatment paths, and the variances that follow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smarterlearn._types import Floats, Label
from smarterlearn.planning._arguments import ByPath, ResponseRates
from smarterlearn.planning._checks import check_positive
from smarterlearn.planning._paths import Pairs, PathLayout, Rates, rates_sentence
from smarterlearn.trial import SMARTDesign


@dataclass(frozen=True)
class Population:
    """A design with response rates, and the outcome's mean and variance on each path."""

    layout: PathLayout
    rates: Rates
    #: None stands for outcomes that are spread around a regime's mean alike on all its paths.
    means: Floats | None
    variances: Floats

    @classmethod
    def read(
        cls,
        design: SMARTDesign,
        response_rates: ResponseRates | None,
        means: ByPath | None = None,
        variances: ByPath | None = None,
        *,
        response_value: Label | None = None,
    ) -> Self:
        layout = PathLayout(design, response_value)
        spread = layout.by_path("variances", 1 if variances is None else variances)
        check_positive("variances", spread.min())
        centres = None if means is None else layout.by_path("means", means)
        return cls(layout, layout.read_rates(response_rates), centres, spread)

    @classmethod
    def without_rates(cls, design: SMARTDesign) -> Self:
        """For calculations that need the design's regimes but not how people respond."""
        layout = PathLayout(design)
        return cls(layout, {}, None, np.ones(len(layout.paths)))

    def with_rates(self, rates: Rates) -> Self:
        return replace(self, rates=rates)

    @cached_property
    def reach(self) -> Floats:
        return self.layout.reach(self.rates)

    def shares(self, probabilities: NDArray[Any] | None = None) -> NDArray[Any]:
        """The expected share of the trial on each path."""
        return self.reach * self.layout.treatment_probabilities(probabilities).prod(axis=-1)

    @property
    def values(self) -> Floats:
        """Each embedded regime's mean outcome."""
        return self.layout.incidence @ (self.reach * (0 if self.means is None else self.means))

    def _deviations(self) -> Floats:
        """Regimes by paths: the path's mean less the regime's, where they agree."""
        means = 0 if self.means is None else self.means
        return self.layout.incidence * (means - self.values[:, None])

    def covariance(self) -> Floats:
        """n times the covariance of the regimes' inverse probability weighted means.

        It is E[w w' (Y - mu)(Y - mu')], of shape (n_regimes, n_regimes).
        """
        weight = self.reach / self.layout.treatment_probabilities().prod(axis=-1)
        agrees, deviations = self.layout.incidence, self._deviations()
        return (agrees * weight * self.variances) @ agrees.T + (deviations * weight) @ deviations.T

    def loads(self, pairs: Pairs) -> Floats:
        """Each path's term in the variance of each difference, of shape (n_pairs, n_paths).

        Divided by the paths' treatment probabilities, a row sums to n times that variance.
        """
        first, second = np.array(pairs).T
        agrees, deviations = self.layout.incidence, self._deviations()
        within = (agrees[first] - agrees[second]) ** 2 * self.variances
        return self.reach * (within + (deviations[first] - deviations[second]) ** 2)

    def pair_weights(
        self, pairs: Pairs, probabilities: NDArray[Any] | None = None
    ) -> tuple[Floats, Floats]:
        """Each pair's mean inverse probability weights: W of all stages, and W1 of the first.

        They are sums over the two regimes, less what those share; each of shape (..., n_pairs).
        """
        layout, chances = self.layout, self.layout.treatment_probabilities(probabilities)
        first, second = np.array(pairs).T
        apart = (layout.first_incidence[first] - layout.first_incidence[second]) ** 2
        own_paths = (layout.incidence[first] + layout.incidence[second]) * apart * self.reach
        whole = (1 / chances.prod(axis=-1)) @ self.loads(pairs).T
        return whole, (1 / chances[..., 0]) @ own_paths.T

    def weight_moments(
        self, pair: tuple[int, int], probabilities: NDArray[Any] | None = None
    ) -> tuple[float, float]:
        """The mean square and fourth power of a participant's weight in a difference."""
        share = self.reach * (self.layout.incidence[pair[0]] != self.layout.incidence[pair[1]])
        chances = self.layout.treatment_probabilities(probabilities).prod(axis=-1)
        return float(share @ chances**-1), float(share @ chances**-3)

    @property
    def units(self) -> str:
        """What to write after an effect."""
        return " SD" if self.means is None and (self.variances == 1).all() else ""

    def assumptions(self) -> list[str]:
        if self.means is not None:
            spread = "The outcome has the stated mean and variance on each treatment path."
        elif np.ptp(self.variances):
            spread = "Outcomes have the stated variance around a regime's mean on each path."
        else:
            sd = "" if self.units else f" (SD {np.sqrt(self.variances[0]):.4g})"
            spread = (
                f"Outcomes are as spread around a regime's mean{sd} among responders as among "
                "non-responders; power is lower if those who are randomized again lie further out."
            )
        return [*rates_sentence(self.layout, self.rates), spread]
