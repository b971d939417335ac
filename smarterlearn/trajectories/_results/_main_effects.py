"""Main effects, as averages over the embedded regimes that pick each option of a stage."""

from smarterlearn.inference import Estimates, combine, contents, edited
from smarterlearn.trajectories._results._fit import TrajectoryFit
from smarterlearn.trajectories._results._groups import RegimeGroups


def option_means(fit: TrajectoryFit, by_regime: Estimates, options: RegimeGroups) -> Estimates:
    """The average of a summary over the regimes that pick each option."""
    means = combine(by_regime, options.names, options.shares)
    title, *others = contents(means).notes
    counts = fit.followers(options.shares > 0)
    return edited(means, notes=(title, *options.notes, *others), counts=counts)


def main_effect(fit: TrajectoryFit, by_regime: Estimates, options: RegimeGroups) -> Estimates:
    """The contrasts of `option_means`, for options that are offered to the same people."""
    return options.comparison.contrasts(option_means(fit, by_regime, options))
