"""The size to compare two regimes."""

import itertools
from collections.abc import Sequence

import numpy as np

from smarterlearn._types import Label
from smarterlearn.planning._arguments import ByPath, PlannedMargin, RegimePair, ResponseRates
from smarterlearn.planning._checks import ROUNDING, TIE_DECIMALS, NormalTest
from smarterlearn.planning._errors import infeasible, invalid, nobody_left, unsupported
from smarterlearn.planning._paths import PathLayout, alike_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._question import Groups, Question, difference_variances
from smarterlearn.planning._sample_size._solve import Inflation, SampleSize, lost_units, solve
from smarterlearn.trial import SMARTDesign

#: Worst cases to try without response rates: ten binary responses. A convention that bounds time.
_MAX_CORNERS = 1024


def population_scenarios(
    design: SMARTDesign,
    response_rates: ResponseRates | None,
    means: ByPath | None,
    variances: ByPath | None,
    response_value: Label | None,
) -> list[Population]:
    """The population; or without rates, each in which all people on a path respond alike."""
    if response_rates is not None or means is not None:
        return [
            Population.read(design, response_rates, means, variances, response_value=response_value)
        ]
    forks = PathLayout(design, response_value).possible_responses
    corners = list(itertools.islice(itertools.product(*forks.values()), _MAX_CORNERS + 1))
    if len(corners) > _MAX_CORNERS:
        raise unsupported(
            "response_rates", "is needed: the design has too many worst cases to try."
        )
    rates = [
        {
            before: {seen: float(seen == pick) for seen in forks[before]}
            for before, pick in zip(forks, corner, strict=True)
        }
        for corner in corners
    ]
    return list(map(Population.read(design, rates[0], None, variances).with_rates, rates))


def size_regimes(
    design: SMARTDesign,
    response_rates: ResponseRates | None = None,
    *,
    regimes: RegimePair | None = None,
    effect: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    two_sided: bool = True,
    completion: float = 1,
    correlation: float = 0,
    base_rate: float | None = None,
    cluster_size: float | None = None,
    icc: float | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    response_value: Label | None = None,
    cluster_cv: float = 0,
    margin: PlannedMargin | None = None,
    level_probabilities: Sequence[float] | None = None,
) -> SampleSize:
    """Size a trial to compare two embedded regimes. Give two of `effect`, `n` and `power`.

    The power is that of a Wald test of two inverse probability weighted means. Each has variance
    E[w (Y - mu)^2] / n, where w is one over the product of the regime's randomization
    probabilities. Regimes that share paths get their covariance.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    response_rates : float or dict, optional
        The chance that the response column is `response_value`: one number, or one per first
        treatment. Three or more codes take a dict from code to probability, and later responses are
        keyed by the path so far, as in ``(first treatment, response, second treatment)``. By
        default, the rates that need most participants.
    regimes : pair of str, optional
        The names of the two regimes. By default, the pair that starts differently and whose
        difference has the largest variance.
    effect : float, optional
        The first regime's mean less the second's: in SDs, or in the outcome's units with
        `variances`, or in probability with `base_rate`. With `means`, it defaults to theirs.
    n : int, optional
        Participants enrolled.
    power : float, optional
        The chance of a significant result in the right direction.
    alpha : float
        The significance level.
    two_sided : bool
        Whether the test is two-sided.
    completion : float
        The share of participants who have an outcome.
    correlation : float
        For repeated measures: the correlation between any two of three visits (baseline, the end
        of the first stage, the end of the study), analysed with an exchangeable correlation.
    base_rate : float, optional
        For a binary outcome: the success probability under the second regime.
    cluster_size : float, optional
        The mean number of people in a cluster, if clusters are randomized.
    icc : float, optional
        The intraclass correlation, if clusters are randomized.
    means, variances : float or dict, optional
        The outcome's mean and variance on each path, keyed by a path or its beginning, such as
        ``(first treatment, response)``. Without `means`, `variances` are around the regime's mean.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.
    cluster_cv : float
        The standard deviation of the clusters' sizes over their mean.
    margin : float or (low, high), optional
        In the units of `effect`: how much worse the first regime may be, for non-inferiority, or
        the limits of equivalence. `effect` is then its true advantage, by default 0. Give one of
        `n` and `power`. Each limit is tested at half of a two-sided `alpha`.
    level_probabilities : list of float, optional
        For an ordinal outcome: the chance of each level under the second regime, lowest first.
        `effect` is then the common odds ratio of a higher level.

    Returns
    -------
    SampleSize
        With the third of `effect`, `n` and `power` worked out.

    See Also
    --------
    size_main_effect : The size to compare two options of one stage.
    size_global_test : The size to test that all regimes are equal.
    simulate_power : Power by simulation, for any design and estimator.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> size_regimes(design, 0.4, effect=0.3, power=0.8).n
    559
    >>> size_regimes(design, 0.4, effect=0.15, base_rate=0.4, power=0.8).n
    562
    >>> size_regimes(design, 0.4, margin=0.3, power=0.9).n
    748
    """
    test = NormalTest(alpha, two_sided)
    question = Question(test, correlation, base_rate, margin, level_probabilities)
    question.refuse_for_ordinal(means=means, variances=variances)
    if base_rate is not None and (means is not None or variances is not None):
        raise invalid("base_rate", "sets the variance itself.", "Leave out means and variances.")
    if means is not None and (correlation or cluster_size is not None):
        raise invalid(
            "means",
            "cannot be combined with correlation or cluster_size, whose formulas assume equal "
            "spread.",
            "Leave it out, or use simulate_power.",
        )
    scenarios = population_scenarios(design, response_rates, means, variances, response_value)
    population, layout = scenarios[0], scenarios[0].layout
    covariances = np.array([scenario.covariance() for scenario in scenarios])
    blocks = {pair: covariances[:, pair][:, :, pair] for pair in layout.pairs(regimes)}
    first, second = pair = max(
        blocks, key=lambda pair: round(difference_variances(blocks[pair]).max(), TIE_DECIMALS)
    )
    names = f"regimes {layout.names[first]} and {layout.names[second]}"
    if difference_variances(blocks[pair]).max() <= ROUNDING * covariances.max():
        raise nobody_left(f"whom {names} treat differently")
    if means is not None and effect is None and None in (n, power):
        effect = population.values[first] - population.values[second]
        if margin is None and abs(effect) <= ROUNDING * np.abs(population.values).max():
            raise infeasible(
                "means", f"gives {names} the same value.", "Name others, or give effect."
            )
    alike = alike_sentence(layout, [pair])
    if alike and level_probabilities is not None:
        raise unsupported(
            "regimes",
            f"would compare {names}, which start alike. The formula for an ordinal outcome does "
            "not cover them.",
            "Name two that start differently, or use simulate_power.",
        )
    own = f"regime {layout.names[first]}", f"regime {layout.names[second]}"
    curve, aim, notes = question.framed(Groups(*own, names, blocks[pair], population.units))
    assumptions = population.assumptions()
    if len(scenarios) > 1:
        assumptions[0] = "The response rates are those that need most participants."
    if correlation:
        notes.append(
            f"The outcome is measured at baseline and after each stage, with a correlation of "
            f"{correlation:g} between any two visits, and analysed as exchangeable."
        )
    inflation = Inflation.read(design, completion, cluster_size, icc, cluster_cv)
    lost = lost_units(*max(s.weight_moments(pair) for s in scenarios), test.critical**2)
    target = question.target(effect, n, power)
    return solve(curve, inflation, target, alpha, aim, [*assumptions, *notes, *alike], lost)
