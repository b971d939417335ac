"""A result's intervals, p-values and tests."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, check_alpha, check_option
from smarterlearn._options import MultiplicityAdjustment
from smarterlearn._types import Floats
from smarterlearn.inference._comparison._joint import JointNull
from smarterlearn.inference._contents import Contents, linear
from smarterlearn.inference._intervals._margins import Margin, margin_statistic, read_margin
from smarterlearn.inference._intervals._multiplicity import (
    MaxDistribution,
    holm,
    t_quantile,
    t_tail,
)
from smarterlearn.inference._intervals._scales import SCALES
from smarterlearn.inference._intervals._wald import WaldTest, equality_contrasts, wald_test
from smarterlearn.inference._printing._index import index_of
from smarterlearn.inference._variance._df import mapped


def summary_table(
    held: Contents, alpha: float, adjust: MultiplicityAdjustment | None, margin: Margin | None
) -> pd.DataFrame:
    """The table of `Estimates.summary`."""
    check_alpha(alpha)
    check_option("adjust", adjust, (None, *get_args(MultiplicityAdjustment)))
    scale, std_error = SCALES[held.scale], held.std_error
    signed, interval = scale.infer(held.estimate, std_error, held.support)
    df = held.df_of(np.eye(len(std_error)))
    largest = MaxDistribution(held.covariance) if adjust == "simultaneous" else None
    tests = 1 if adjust is None else len(df)

    def adjusted_tail(statistic: Floats) -> Floats:
        """Half the level at which a limit of the interval lies this far from the estimate."""
        if largest is None:
            return np.minimum(tests * t_tail(statistic, df), 1)
        both = np.array([largest.tail(*pair) for pair in zip(statistic, df, strict=True)])
        return np.maximum(both / 2, t_tail(statistic, df))

    if largest is None:
        critical = t_quantile(alpha / 2 / tests, df)
    else:
        by_df = {value: largest.quantile(alpha, value) for value in set(df)}
        critical = np.array([by_df[value] for value in df])
    if adjust == "holm":
        p_value = holm(2 * t_tail(np.abs(signed), df))
    else:
        p_value = np.minimum(2 * adjusted_tail(np.abs(signed)), 1)
    low, high = interval(critical, t_tail(critical, df))
    columns = {
        "estimate": held.estimate,
        "std_error": std_error,
        "ci_low": low,
        "ci_high": high,
        "p_value": p_value,
    }
    if margin is not None:
        inward = margin_statistic(scale, held.estimate, std_error, read_margin(margin, held.scale))
        columns["p_margin"] = adjusted_tail(inward)
    return pd.DataFrame(
        np.column_stack(list(columns.values())),
        index=index_of(held.names),
        columns=index_of(tuple(columns)),
    )


def equality_test(held: Contents) -> WaldTest:
    """Wald's test that all estimates are equal or, by subgroup, that there is no interaction."""
    if held.joint is not None:
        return _joint_test(held, held.joint)
    if held.subgroups is None:
        contrasts = equality_contrasts(len(held.names), held.span)
        return wald_test(held.estimate, held.covariance, contrasts, held.df)
    link = SCALES["ratio" if held.scale == "ratio" else "identity"]
    slopes = np.diag(link.slope(held.estimate))
    return wald_test(
        link.forward(held.estimate),
        slopes @ held.covariance @ slopes,
        held.subgroups.interaction,
        mapped(held.df, slopes),
    )


def _joint_test(held: Contents, joint: JointNull) -> WaldTest:
    if joint.contrasts is None:
        raise Kind.UNSUPPORTED.error(
            "These rows are the levels of several groups, so their being equal is no hypothesis.",
            "To test that the groups are alike, use win_odds().test_equal().",
        )
    values = held.estimate
    if held.scale != "ratio":
        distances, slopes = values - SCALES[held.scale].null, np.ones(len(values))
    elif joint.wins:
        distances, slopes = values / (1 + values) - 0.5, 1 / (1 + values) ** 2
    else:
        distances, slopes = np.log(values), 1 / values
    covariance = held.covariance * np.outer(slopes, slopes)
    return wald_test(distances, covariance, joint.contrasts, mapped(held.df, np.diag(slopes)))


def possibly_best(held: Contents, alpha: float, greater_is_better: bool) -> list[Any]:
    """The names that no other estimate clearly leads: multiple comparison with the best."""
    check_alpha(alpha)
    identity, sign = np.eye(len(held.names)), 1 if greater_is_better else -1
    held, best = held._replace(influence=None), []
    for i, name in enumerate(held.names):
        leads = linear(held, held.names, sign * (identity - identity[i]))
        ahead = np.flatnonzero((leads.estimate > 0) & (leads.std_error > 0))
        if len(ahead):
            largest = MaxDistribution(leads.covariance, two_sided=False)
            sizes = leads.estimate[ahead] / leads.std_error[ahead]
            if min(map(largest.tail, sizes, leads.df_of(identity[ahead]))) < alpha:
                continue
        best.append(name)
    return best
