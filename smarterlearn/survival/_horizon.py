"""The horizon of an analysis that names none."""

import math

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn.survival._results import SurvivalCurves

#: A curve's tail rests on few people. By default it is read up to where every group still has ten
#: at risk, or a fifth of its starters if that is fewer: a convention.
_AT_RISK, _SHARE_AT_RISK = 10, 0.2


def default_horizon(curves: SurvivalCurves) -> float:
    """About the last time at which every group has enough people at risk, to two figures.

    It is taken among the steps of each group's curve. Where that finds no event, or halves the
    time, as when one group's events all come early, it is the last such time itself.
    """
    groups, last_steps, last_times = curves._fitted, [], []
    exits = np.unique(np.append(0, groups.timeline.end))
    for g, starters in enumerate(groups.starters):
        enough = min(_AT_RISK, _SHARE_AT_RISK * starters)
        steps = np.concatenate([[0, groups.ends[g]], groups.curve(g).times])
        last_steps.append(steps[groups.at_risk(g, steps) >= enough].max())
        last_times.append(exits[groups.at_risk(g, exits) >= enough].max())
    limit = min(last_times) or curves.horizon_
    if limit == 0:
        raise Kind.TOO_FEW.error(
            f"Some {groups.noun} has nobody followed beyond time 0, so there is no horizon.",
            "Check the column of times.",
        )
    horizon = _rounded_down(min(last_steps))
    has_events = any(groups.curve(g).at(horizon) < 1 for g in range(len(groups.names)))
    return horizon if has_events and horizon >= limit / 2 else _rounded_down(limit)


def _rounded_down(time: float) -> float:
    if time == 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / step + 1e-9) * step:.2g}")
