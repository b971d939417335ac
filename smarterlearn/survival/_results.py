"""What can be asked of a set of survival curves."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._messages import Argument, Kind, check_alpha, is_number, listing, must_be
from smarterlearn.inference import Estimates
from smarterlearn.survival import _summaries
from smarterlearn.survival._groups import WeightedGroups
from smarterlearn.trial import Regime


class SurvivalCurves:
    """Survival curves of a few groups, with their summaries and comparisons.

    A fitted `SMARTSurvival` is one, for regimes. Its `by_option` returns one for the options of a
    stage, which then stand wherever these methods speak of regimes. It is not built directly.

    Attributes
    ----------
    horizon_ : float
        The last time at which every group has someone at risk.
    notes_ : list of str
        How the weights were made. Results print these under their tables.

    See Also
    --------
    smarterlearn.SMARTSurvival : The estimator that gives these curves.
    smarterlearn.plotting.plot_survival : Draws them.
    """

    _groups: WeightedGroups

    if TYPE_CHECKING:
        horizon_: float
        notes_: list[str]

    def _hold(self, groups: WeightedGroups) -> Self:
        groups.require_people()
        self._groups = groups
        self.horizon_ = float(groups.ends.min())
        self.notes_ = [str(note) for note in groups.notes]
        return self

    @property
    def _fitted(self) -> WeightedGroups:
        return self._groups

    def survival(self, time: float) -> Estimates:
        """Estimate each regime's chance of being free of the event beyond a time.

        Parameters
        ----------
        time : float
            Within every regime's follow-up, unless its curve has reached 0.
        """
        groups = self._fitted
        time = _summaries.check_time(groups, "time", time)
        return _summaries.estimates(
            groups,
            groups.names,
            *_summaries.survival_at(groups, time),
            f"Survival beyond {time:g}.",
            scale="probability",
            span=groups.span,
            support=_summaries.support(groups, time),
            counts=groups.starters,
        )

    def restricted_mean(self, horizon: float) -> Estimates:
        """Estimate each regime's mean time free of the event up to a horizon.

        It is the area under the curve, and needs no proportional hazards.

        Parameters
        ----------
        horizon : float
            Within every regime's follow-up, unless its curve has reached 0.
        """
        groups = self._fitted
        horizon = _summaries.check_time(groups, "horizon", horizon, zero=False)
        values, influence = _summaries.restricted_means(groups, horizon)
        notes = [f"Restricted means to {horizon:g}."]
        flat = [name for name, v in zip(groups.names, influence.T, strict=True) if not v.any()]
        if flat:
            notes.append(
                f"Too few events before then to measure the uncertainty of {listing(flat)}: an "
                "interval of no width is no proof."
            )
        counts = groups.starters
        return _summaries.estimates(
            groups, groups.names, values, influence, *notes, span=groups.span, counts=counts
        )

    def hazard_ratios(self, reference: Regime | str | None = None) -> Estimates:
        """Estimate each regime's hazard over that of a reference, by one weighted Cox model.

        Regimes that start alike share their early hazard, so a ratio is an average over follow-up.
        Where a stage offers several sets of options, each set has a model of its own.

        Parameters
        ----------
        reference : Regime or str, optional
            By default the first regime.
        """
        groups = self._fitted
        blocks = groups.blocks
        if reference is not None:
            first = groups.position(reference)
            blocks = [[first, *(g for g in b if g != first)] for b in blocks if first in b]
        self._require_two(blocks)
        parts = [_summaries.log_ratios(groups, block) for block in blocks]
        ratios = np.exp(np.concatenate([logs for logs, _ in parts]))
        pairs = [(g, block[0]) for block in blocks for g in block[1:]]
        return _summaries.estimates(
            groups,
            [f"{groups.names[g]} / {groups.names[base]}" for g, base in pairs],
            ratios,
            np.hstack([influence for _, influence in parts]) * ratios,
            "Hazard ratios, each an average over follow-up.",
            slopes=ratios[:, None] * np.subtract(*np.eye(len(groups.names))[np.transpose(pairs)]),
            scale="ratio",
            span=None if groups.span is None else groups.span[blocks[0][1:]],
            counts=np.array([groups.sizes(pair)[0] for pair in pairs]),
        )

    def logrank(self, regimes: Iterable[Regime | str] | None = None) -> _summaries.LogRankTest:
        """Test that some regimes have the same curve, by a weighted log-rank test.

        Parameters
        ----------
        regimes : list of Regime or str, optional
            Two or more; all by default. The others play no part.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `df_denominator` and `p_value`, as from `test_equal`, and the
            number of `events`. For two regimes `z` is positive if the first has the higher hazard,
            and ``z / information**0.5`` approximates the log of their hazard ratio.
        """
        groups = self._fitted
        if isinstance(regimes, str) or not isinstance(regimes, Iterable | None):
            raise must_be("regimes", "a list of two or more regimes", regimes)
        listed = list(
            dict.fromkeys(map(groups.position, groups.names if regimes is None else regimes))
        )
        blocks = [[g for g in listed if g in block] for block in groups.blocks]
        blocks = [block for block in blocks if block]
        self._require_two(blocks)
        return _summaries.logrank(groups, blocks)

    def _require_two(self, blocks: list[list[int]]) -> None:
        if min(map(len, blocks), default=0) < 2:
            groups = self._fitted
            same = ", offered to the same people" if len(groups.blocks) > 1 else ""
            problem = f"A comparison needs two or more {groups.noun}s{same}."
            raise Kind.ARGUMENT.error(problem, "List more in " + Argument("regimes") + ".")

    def median(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each regime's median time with its limits, each infinite if not reached.

        The limits are the first times at which those of `curves` are down to one half.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return _summaries.medians(self._fitted, check_alpha(alpha))

    def curves(self, times: Iterable[float] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate survival with pointwise intervals, one row per regime and time.

        `at_risk` counts people without weights, and those whom regimes share count in each. By
        default no limit rises with time, so among the first and the last few events the limits can
        be narrower than those of `survival`.

        Parameters
        ----------
        times : list of float, optional
            By default 0, each of a regime's event times, and the end of its follow-up.
        alpha : float
            One minus the confidence level.
        """
        groups, alpha, grid = self._fitted, check_alpha(alpha), None
        if times is not None:
            listed = list(times) if isinstance(times, Iterable) else [times]
            if not listed or not all(map(is_number, listed)) or min(listed) < 0:
                raise must_be("times", "a list of numbers of at least 0", times)
            _summaries.check_time(groups, "times", max(listed))
            grid = np.array(listed, dtype=float)
        bands = [_summaries.band(groups, g, grid, alpha) for g in range(len(groups.names))]
        for g, band in enumerate(bands):
            band["at_risk"] = groups.at_risk(g, band["time"])  # type: ignore[assignment]
        names = np.array(groups.names, dtype=object).repeat([len(band["time"]) for band in bands])
        columns = {name: np.concatenate([band[name] for band in bands]) for name in bands[0]}
        return pd.DataFrame({"regime": names, **columns})

    def counts(self) -> pd.DataFrame:
        """Tabulate the people behind each regime's curve, without weights.

        Returns
        -------
        DataFrame
            `n` start on the regime, `followers` neither depart from it nor leave at a decision,
            and `events` are theirs. `follow_up` is the last time at which anyone is at risk.
        """
        return self._fitted.counts()

    def __repr__(self) -> str:
        return "\n".join(["SurvivalCurves", self.counts().to_string(), *self.notes_])


def numbers_at_risk(curves: SurvivalCurves, times: ArrayLike) -> pd.DataFrame:
    """Groups by times: how many people are at risk, also beyond some group's follow-up."""
    groups, times = curves._fitted, np.asarray(times, dtype=float)
    counts = [groups.at_risk(g, times) for g in range(len(groups.names))]
    return pd.DataFrame(counts, index=groups.names, columns=times)
