"""What can be asked of a set of survival curves."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._messages import Argument, Kind, check_alpha, is_number, must_be
from smarterlearn._types import Label
from smarterlearn.inference import Estimates
from smarterlearn.survival import _summaries
from smarterlearn.survival._groups import WeightedGroups
from smarterlearn.survival._measures import Measure, check_time
from smarterlearn.trial import Regime


class SurvivalCurves:
    """Survival curves of a few groups, with their summaries and comparisons.

    A fitted `SMARTSurvival` is one, for regimes. Its `by_option` returns one for the options of a
    stage, which then stand wherever these methods speak of regimes. It is not built directly.

    With competing events, `survival`, `restricted_mean` and `median` mean free of any event, and
    `hazard_ratios` and `logrank` are cause-specific.

    Attributes
    ----------
    horizon_ : float
        The last time at which every group has someone at risk.
    notes_ : list of str
        Which codes were events, and how the weights were made. Results print these.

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
        self.horizon_ = float(groups.ends.min(initial=groups.timeline.end.max()))
        self.notes_ = [str(note) for note in groups.notes]
        return self

    @property
    def _held(self) -> WeightedGroups:
        return self._groups

    @property
    def _fitted(self) -> WeightedGroups:
        """The groups, of which there must be some."""
        groups = self._held
        if not groups.names:
            raise Kind.REGIME.error(
                Argument("regimes") + " is empty, so this fit has no regimes' curves.",
                "List some and fit again, or compare a stage's options with by_option.",
            )
        return groups

    @property
    def n_dropouts_(self) -> int | None:
        """The dropouts that censoring weights allow for; None without such weights."""
        censoring = self._held.censoring
        return None if censoring is None else censoring.dropouts

    @property
    def largest_censoring_factor_(self) -> float | None:
        """The most by which censoring weights multiply anyone's weight; None without them."""
        censoring = self._held.censoring
        return None if censoring is None else censoring.largest

    def _estimates(self, measure: Measure) -> Estimates:
        groups = self._fitted
        found, noun = measure.of(groups), measure.noun(groups.competing)
        return _summaries.estimates(
            groups,
            groups.names,
            found.values,
            found.influence,
            f"{noun[0].upper()}{noun[1:]}.",
            *found.notes,
            allowance=found.allowance,
            scale="identity" if measure.area else "probability",
            span=groups.span,
            support=found.support,
            counts=groups.starters,
            greater_is_better=False if measure.incidence else None,
        )

    def survival(self, time: float) -> Estimates:
        """Estimate each regime's chance of being free of the event beyond a time.

        Parameters
        ----------
        time : float
            Within every regime's follow-up, unless its curve has reached 0.
        """
        return self._estimates(Measure(time))

    def restricted_mean(self, horizon: float) -> Estimates:
        """Estimate each regime's mean time free of the event up to a horizon.

        It is the area under the curve, and needs no proportional hazards.

        Parameters
        ----------
        horizon : float
            Within every regime's follow-up, unless its curve has reached 0.
        """
        return self._estimates(Measure(horizon, area=True))

    def cumulative_incidence(self, time: float) -> Estimates:
        """Estimate each regime's chance of having had the event by a time (Aalen-Johansen).

        Someone with a competing event can no longer have it. If nothing competes, this is one
        minus `survival`.

        Parameters
        ----------
        time : float
            Within every regime's follow-up, unless everyone on it has had some event.
        """
        return self._estimates(Measure(time, incidence=True))

    def time_lost(self, horizon: float) -> Estimates:
        """Estimate each regime's mean time lost to the event up to a horizon.

        It is the area under the cumulative incidence, so less is better.

        Parameters
        ----------
        horizon : float
            Within every regime's follow-up, unless everyone on it has had some event.
        """
        return self._estimates(Measure(horizon, area=True, incidence=True))

    def hazard_ratios(self, reference: Regime | Label | None = None) -> Estimates:
        """Estimate each regime's hazard over that of a reference, by one weighted Cox model.

        Regimes that start alike share their early hazard, so a ratio is an average over follow-up.
        Where a stage offers several sets of options, each set has a model of its own.

        Parameters
        ----------
        reference : Regime or str, optional
            A regime, or among options a row's name, a treatment or a named group. By default the
            first.
        """
        groups = self._fitted
        blocks = groups.blocks
        if reference is not None:
            firsts = groups.positions(reference)
            blocks = [[f, *(g for g in b if g != f)] for b in blocks for f in firsts if f in b]
        self._require_two(blocks)
        parts = [_summaries.log_ratios(groups, block) for block in blocks]
        ratios = np.exp(np.concatenate([logs for logs, _ in parts]))
        pairs = [(g, block[0]) for block in blocks for g in block[1:]]
        return _summaries.estimates(
            groups,
            [f"{groups.names[g]} / {groups.names[base]}" for g, base in pairs],
            ratios,
            np.hstack([influence for _, influence in parts]) * ratios,
            _summaries.ratio_note(groups),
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
        named = groups.names if regimes is None else regimes
        listed = list(dict.fromkeys(g for name in named for g in groups.positions(name)))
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

    def curves(
        self, times: Iterable[float] | None = None, alpha: float = 0.05, *, incidence: bool = False
    ) -> pd.DataFrame:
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
        incidence : bool
            Tabulate the cumulative incidence instead. By default its limits never fall.
        """
        groups, alpha, grid = self._fitted, check_alpha(alpha), None
        if times is not None:
            listed = list(times) if isinstance(times, Iterable) else [times]
            if not listed or not all(map(is_number, listed)) or min(listed) < 0:
                raise must_be("times", "a list of numbers of at least 0", times)
            check_time(groups, "times", max(listed))
            grid = np.array(listed, dtype=float)
        bands = [
            _summaries.band(groups, g, grid, alpha, bool(incidence))
            for g in range(len(groups.names))
        ]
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
            and `events` are theirs, as are `competing` ones if some code has that role.
            `follow_up` is the last time at which anyone is at risk.
        """
        return self._fitted.counts()

    def __repr__(self) -> str:
        return "\n".join(["SurvivalCurves", self.counts().to_string(), *self.notes_])


def numbers_at_risk(curves: SurvivalCurves, times: ArrayLike) -> pd.DataFrame:
    """Groups by times: how many people are at risk, also beyond some group's follow-up."""
    groups, times = curves._fitted, np.asarray(times, dtype=float)
    counts = [groups.at_risk(g, times) for g in range(len(groups.names))]
    return pd.DataFrame(counts, index=groups.names, columns=times)


def has_competing(curves: SurvivalCurves) -> bool:
    """Whether the fit gave some code the role of a competing event."""
    return curves._held.competing


def competing_curves(curves: SurvivalCurves) -> SurvivalCurves:
    """The same groups and weights, with the competing events as the event and the reverse."""
    groups = curves._fitted
    line = replace(groups.timeline, competing=groups.timeline.of_interest)
    notes = ("For the competing events.", *groups.notes)
    return SurvivalCurves()._hold(replace(groups, timeline=line, competing=True, notes=notes))


def censoring_coefficients(curves: SurvivalCurves) -> dict[str, float]:
    """The log hazard ratios of dropout by term; none if the model has the treatment paths alone."""
    censoring = curves._held.censoring
    return {} if censoring is None else dict(censoring.coefficients)
