"""The size of a trial that ends in a censored time."""

from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._messages import check_fraction, is_number, must_be
from smarterlearn._types import Floats, Label
from smarterlearn.planning._arguments import RegimePair, ResponseRates
from smarterlearn.planning._checks import TIE_DECIMALS, NormalTest, unknown_argument
from smarterlearn.planning._errors import unsupported
from smarterlearn.planning._paths import rates_sentence
from smarterlearn.planning._result import percent
from smarterlearn.planning._sample_size._solve import Curve, Inflation, SampleSize, solve
from smarterlearn.planning._sample_size._two_groups import population_scenarios
from smarterlearn.trial import SMARTDesign


@dataclass(frozen=True)
class _LogRank(Curve):
    """The weighted log-rank test. The log hazard ratio has `variance` over the size."""

    variance: float
    test: NormalTest

    def power(self, effect: float, size: Floats) -> Floats:
        return self.test.power(np.log(effect) * np.sqrt(size / self.variance))

    def size(self, effect: float, power: float) -> float:
        return self.variance * self.test.precision(np.log(effect), power)

    def effect(self, size: float, power: float) -> float:
        return float(np.exp(-self.test.signal(power) * np.sqrt(self.variance / size)))


def size_survival(
    design: SMARTDesign,
    response_rates: ResponseRates | None = None,
    *,
    event_probability: float,
    regimes: RegimePair | None = None,
    hazard_ratio: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    two_sided: bool = True,
    response_value: Label | None = None,
) -> SampleSize:
    """Size a trial to compare two regimes' survival. Give two of `hazard_ratio`, `n` and `power`.

    For the weighted log-rank test, n = K (W + W') / (d log(hazard ratio)^2). Here K is the squared
    sum of the normal quantiles of the level and the power, d is `event_probability`, and W is a
    regime's mean inverse probability of treatment. Without response rates W is at its largest,
    which gives the bound of Li and Murphy (2011).

    Parameters
    ----------
    design : SMARTDesign
        The trial, which randomizes individuals.
    response_rates : float or dict, optional
        As in `size_regimes`. By default, the rates that need most participants.
    event_probability : float
        The share of participants whose event is seen before their follow-up ends.
    regimes : pair of str, optional
        Two regimes that start differently. By default, the pair that needs most participants.
    hazard_ratio : float, optional
        The first regime's hazard over the second's. A ratio and its inverse need the same size.
    n, power, alpha, two_sided, response_value
        As in `size_regimes`.

    Returns
    -------
    SampleSize
        Its `effect` is the hazard ratio; below 1 if it was worked out.

    See Also
    --------
    size_regimes : The size to compare two embedded regimes.
    simulate_power : Power by simulation, for any design and estimator.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> size_survival(design, 0.4, event_probability=0.56, hazard_ratio=0.55, power=0.8).n
    251
    """
    scenarios = population_scenarios(design, response_rates, None, None, response_value)
    layout, instead = scenarios[0].layout, "Use simulate_power for that."
    if design.cluster is not None:
        raise unsupported("design", "randomizes clusters, which this formula omits.", instead)
    events = check_fraction("event_probability", event_probability, one=True)
    unknown_argument(hazard_ratio=hazard_ratio, n=n, power=power)
    if hazard_ratio is not None and not (is_number(hazard_ratio) and 0 < hazard_ratio != 1):
        raise must_be("hazard_ratio", "a number above 0 other than 1", hazard_ratio)
    pairs = layout.pairs(regimes)
    weights = np.max([scenario.pair_weights(pairs)[0] for scenario in scenarios], axis=0)
    first, second = pairs[int(weights.round(TIE_DECIMALS).argmax())]
    names = f"regimes {layout.names[first]} and {layout.names[second]}"
    if layout.first_incidence[first] @ layout.first_incidence[second]:
        problem = f"would compare {names}, which start alike and so share their early hazard."
        raise unsupported("regimes", problem, f"Name two that start differently. {instead}")
    test = NormalTest(alpha, two_sided)
    if len(scenarios) > 1:
        rates = ["The response rates are those that need most participants."]
    else:
        rates = rates_sentence(layout, scenarios[0].rates)
    assumptions = [
        *rates,
        f"{percent(events)} of participants are seen to have the event, among responders and "
        "non-responders alike; the others are censored for reasons unrelated to prognosis.",
        "The hazards are proportional, and the analysis is a weighted log-rank test.",
    ]
    curve = _LogRank(float(weights.max()) / events, test)
    aim = "detect a hazard ratio of ", f" between {names}, with {test}"
    inflation = Inflation(1.0, None, [], event_probability=events)
    size = solve(curve, inflation, (hazard_ratio, n, power), alpha, aim, assumptions, 0)
    return replace(size, _finding=f"{size._finding} It expects {size.n * events:,.0f} events.")
