"""A sample size from planning, with interim looks added. The command and the page show it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from smarterlearn._messages import Argument, Kind
from smarterlearn._options import SpendingFunction
from smarterlearn.monitoring._boundaries import Boundaries
from smarterlearn.planning import Result, SampleSize, percent, planned_trial

#: Beyond this the drift that gives the power is lost in rounding, and the looks cost nothing.
_MAX_POWER = 1 - 1e-9
#: Taken off before rounding up, so that floating-point error never adds a participant.
_WHOLE_TOLERANCE = 1e-9


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MonitoredSize(Result):
    """The largest and the expected size of a trial that may stop early."""

    n: int
    n_clusters: int | None
    power: float
    effect: float
    alpha: float
    #: The size of a trial with one analysis and the same power.
    n_single: int
    #: Under the planned effect.
    expected_n: float
    #: The boundaries, with the "participants" due at each look, and any "clusters" or "events".
    looks: pd.DataFrame
    _boundaries: Boundaries

    def _tables(self) -> list[pd.DataFrame]:
        # A trial with a censored time looks when enough events have been seen.
        counted = ["events"] if "events" in self.looks else ["participants", "clusters"]
        due = {name: self.looks[name] for name in counted if name in self.looks}
        return [self._boundaries._tables()[0].assign(**due)]


def boundaries_for(
    size: SampleSize, fractions: Iterable[float], spending: SpendingFunction | float
) -> Boundaries:
    """The boundaries of the test that a trial is sized for."""
    alpha, two_sided, df, can_stop_early, *_ = planned_trial(size)
    if not can_stop_early:
        raise Kind.UNSUPPORTED.error(
            Argument("looks")
            + " cannot be planned for a trial of equivalence, which has two tests.",
            "Plan one analysis, or a margin of non-inferiority.",
        )
    return Boundaries(fractions, alpha=alpha, spending=spending, two_sided=two_sided, df=df)


def with_looks(
    size: SampleSize, plan: Boundaries, in_progress: float, *, fixed: bool = False
) -> MonitoredSize:
    """Enlarge a trial so that it keeps its power, or if its size is `fixed`, lower the power."""
    power, n = min(size.target_power or size.power, _MAX_POWER), size.n
    trial, count = planned_trial(size), size.n_clusters or size.n
    if fixed:
        power = min(plan._power(plan._single_drift(power) / math.sqrt(plan.fractions[-1])), power)
    else:
        count = math.ceil(count * plan.inflation(power) - _WHOLE_TOLERANCE)
        n = trial.units.people(count)
    share = plan.expected_size(power, in_progress=in_progress) / plan.inflation(power)
    totals: dict[str, float] = {"participants": n}
    if size.n_clusters:
        totals["clusters"] = count
    if trial.event_probability is not None:
        totals["events"] = n * trial.event_probability
    due = {
        name: [math.ceil(total * t / plan.fractions[-1] - _WHOLE_TOLERANCE) for t in plan.fractions]
        for name, total in totals.items()
    }
    clusters = f" in {count:,} clusters" if size.n_clusters else ""
    single = f"has {percent(size.power)} power" if fixed else f"needs {size.n:,}"
    progress = f"At a look, a further {percent(in_progress)} of the participants are in progress."
    return MonitoredSize(
        n=n,
        n_clusters=count if size.n_clusters else None,
        power=power,
        effect=size.effect,
        alpha=plan.alpha,
        n_single=round(n / plan.inflation(power)) if fixed else size.n,
        expected_n=n * share,
        looks=plan.table.assign(**due),
        assumptions=(
            *size.assumptions,
            *plan.assumptions,
            progress
            if in_progress
            else "The expected size counts nobody as in progress at a look.",
        ),
        _finding=(
            f"A trial of at most {n:,} participants{clusters} has {percent(power)} power to "
            f"{size.aim}. With that effect it enrols {n * share:,.0f} on average. A trial with one "
            f"analysis {single}. {plan._in_words()}"
        ),
        _boundaries=plan,
    )
