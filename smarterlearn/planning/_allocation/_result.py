"""An optimal allocation, and the efficiency and power of any other beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._messages import check_count
from smarterlearn.planning._allocation import _optimize
from smarterlearn.planning._allocation._optimize import AllocationProblem
from smarterlearn.planning._checks import NormalTest, check_effect, regime_pair
from smarterlearn.planning._errors import invalid, several
from smarterlearn.planning._result import Result
from smarterlearn.trial import SMARTDesign


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Allocation(Result):
    """The best randomization probabilities for a design.

    Attributes
    ----------
    design : SMARTDesign
        The design with those probabilities.
    n : int or None
        The number given, or the most that the budget pays for on average.
    cluster_size, n_clusters : number or None
        With `icc`: the mean number in a cluster, and the clusters among which `n` are spread.
    cost_per_person : float or None
        The expected cost of a person's treatments, if costs were given.
    balanced_efficiency : float
        The efficiency of equal probabilities; see `efficiency`.
    worst_efficiency : float
        For a maximin design, its own efficiency at the least favourable rates; otherwise 1.
    probabilities : DataFrame
        The `stage`, `history`, `option` and `probability` of each option.
    paths : DataFrame
        Each treatment path's `share` of the trial and `expected` number of people.
    comparisons : DataFrame
        Each comparison's `weight`, scaled to sum to 1, and `std_error` at `n`.
    assumptions : tuple of str
        One sentence each.

    See Also
    --------
    optimal_allocation : The most efficient randomization probabilities.
    randomization_list : Assignments in permuted blocks.
    """

    design: SMARTDesign
    n: int | None
    cost_per_person: float | None
    balanced_efficiency: float
    worst_efficiency: float
    probabilities: pd.DataFrame
    paths: pd.DataFrame
    comparisons: pd.DataFrame
    cluster_size: float | None = None
    n_clusters: int | None = None
    _problem: AllocationProblem

    def _total_costs(self) -> tuple[float, float, float] | None:
        return self._problem.total_costs(self.probabilities["probability"].to_numpy())

    @property
    def total_cost(self) -> float | None:
        """The expected cost of the trial at the stated response rates, given costs and a size."""
        totals = self._total_costs()
        return None if totals is None else totals[0]

    @property
    def total_cost_range(self) -> tuple[float, float] | None:
        """The lowest and the highest expected cost over the response rates of `robust`."""
        totals = self._total_costs()
        return None if totals is None else totals[1:]

    def efficiency(self, other: SMARTDesign | ArrayLike) -> float:
        """Work out the best weighted variance over that of another allocation.

        An efficiency of 0.8 means that it needs 1 / 0.8 times the participants, or the budget. For
        a maximin design this is the worst figure over the intervals of response rates.

        Parameters
        ----------
        other : SMARTDesign or list of float
            The design with other probabilities, or these in the order of `probabilities`.
        """
        return self._problem.efficiency(self._problem.read("other", other))

    def power(
        self,
        effect: float | Mapping[Any, float] | None = None,
        *,
        alpha: float = 0.05,
        two_sided: bool = True,
        design: SMARTDesign | ArrayLike | None = None,
    ) -> pd.Series:
        """Work out the power of each comparison, with no allowance for multiplicity.

        With `icc` it allows for estimating the variance from few clusters, as `size_regimes` does.

        Parameters
        ----------
        effect : float or dict, optional
            The difference to detect, in SDs unless `variances` was given; or a dict of them by
            pair of regime names. By default, the differences that follow from `means`.
        alpha : float
            The significance level.
        two_sided : bool
            Whether the tests are two-sided.
        design : SMARTDesign or list of float, optional
            Another allocation, as in `efficiency`, with the same n or budget.
        """
        problem, names = self._problem, self._problem.population.layout.names
        if self.n is None:
            either = several("n", "budget", joint="or")
            raise invalid(either, "is needed for power.", "Give one to optimal_allocation.")
        if isinstance(effect, Mapping):
            given = {frozenset(regime_pair("effect", p, names)): e for p, e in effect.items()}
            lacking = [pair for pair in problem.pairs if frozenset(pair) not in given]
            if lacking:
                raise invalid("effect", f"lacks the pair {tuple(names[i] for i in lacking[0])!r}.")
            effects = [check_effect(given[frozenset(pair)]) for pair in problem.pairs]
        elif effect is None and problem.population.means is not None:
            effects = [np.ptp(problem.population.values[list(pair)]) for pair in problem.pairs]
        else:
            effects = [check_effect(effect)] * len(problem.pairs)
        chosen = problem.read("design", self.design if design is None else design)
        test, errors = NormalTest(alpha, two_sided), problem.std_errors(chosen)
        signal = np.array(effects) / np.where(errors > 0, errors, np.nan)
        power = test.power(signal * np.sqrt(problem.effective_share(chosen, test.critical)))
        return pd.Series(power, index=self.comparisons.index, name="power")

    def rounded(self, block_size: int = 20) -> SMARTDesign:
        """Round the probabilities so that permuted blocks can deliver them.

        Parameters
        ----------
        block_size : int
            Every probability becomes a positive multiple of one over this.
        """
        layout = self._problem.population.layout
        block_size = check_count("block_size", block_size, round(1 / layout.balanced().min()))
        exact = self.probabilities["probability"].to_numpy() * block_size
        seats = np.ones(len(exact))
        for place in layout.randomizations.values():
            for _ in range(block_size - len(seats[place])):
                seats[place.start + np.argmax(exact[place] - seats[place])] += 1
        return layout.with_probabilities(seats / block_size)

    def protocol(self) -> str:
        """Write the probabilities and their assumptions as one paragraph, for a trial protocol."""
        listed = _optimize.probabilities_sentence(self.probabilities)
        return super().protocol().replace(self._finding, f"{self._finding} {listed}", 1)

    def _tables(self) -> list[pd.DataFrame]:
        tables = self.probabilities, self.paths, self.comparisons
        return [table.dropna(axis=1, how="all") for table in tables]
