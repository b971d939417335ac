"""Sizes for comparing two treatments or two regimes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from smarterlearn._messages import Argument, Phrase, check_fraction, listing, must_be
from smarterlearn._types import Column, Floats, Label
from smarterlearn.planning._arguments import ByPath, RegimePair, ResponseRates
from smarterlearn.planning._checks import ROUNDING, TIE_DECIMALS, NormalTest
from smarterlearn.planning._errors import infeasible, invalid, nobody_left, unsupported
from smarterlearn.planning._paths import PathLayout, rates_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._solve import (
    Curve,
    Inflation,
    SampleSize,
    lost_units,
    solve,
)
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, structure

#: Worst cases to try without response rates: ten binary responses. A convention that bounds time.
_MAX_CORNERS = 1024
#: Effects to try in turn before refining one: steps of at most half a percentage point.
_EFFECT_GRID = 200

#: One history of a stage, as its options are keyed, or a list of them.
_Histories = Label | tuple[Label | None, ...] | list[Any]


@dataclass(frozen=True)
class _Difference(Curve):
    """The test of a difference in means, whose variance is `variance` over the size."""

    variance: float
    test: NormalTest

    def power(self, effect: float, size: Floats) -> Floats:
        return self.test.power(effect * np.sqrt(size / self.variance))

    def effect(self, size: float, power: float) -> float:
        return self.test.signal(power) * float(np.sqrt(self.variance / size))


@dataclass(frozen=True)
class _LogOdds(Curve):
    """The Wald test of a log odds ratio, under the worst of some 2 by 2 covariances."""

    covariances: Floats
    base_rate: float
    test: NormalTest

    @property
    def _base(self) -> Argument:
        return Argument("base_rate", float(f"{self.base_rate:g}"))

    def _signal(self, effect: float) -> float:
        """The log odds ratio in standard errors, for one participant."""
        rates = np.array([self.base_rate + effect, self.base_rate])
        if not 0 < rates[0] < 1:
            text = "is a difference in probability, so with {} it must lie between {}, but is {}."
            limits = f"{-self.base_rate:g} and {1 - self.base_rate:g}"
            raise invalid("effect", Phrase(text, self._base, limits, effect))
        slope = np.array([1, -1]) / np.sqrt(rates * (1 - rates))
        variance = (self.covariances @ slope @ slope).max()
        return float(np.ptp(special.logit(rates)) / np.sqrt(variance))

    def power(self, effect: float, size: Floats) -> Floats:
        return self.test.power(self._signal(effect) * np.sqrt(size))

    def size(self, effect: float, power: float) -> float:
        return self.test.precision(self._signal(effect), power)

    def effect(self, size: float, power: float) -> float:
        from scipy.optimize import brentq

        # Wald's power falls again as a probability nears 1, so look for the first crossing.
        needed = self.test.signal(power) / np.sqrt(size)
        for high in np.linspace(0, 1 - self.base_rate, _EFFECT_GRID, endpoint=False):
            if self._signal(high) >= needed:
                return brentq(lambda effect: self._signal(effect) - needed, 0, high)
        problem = Phrase("is too small: no rise from {} reaches a power of {}.", self._base, power)
        raise infeasible("n", problem)


def _variances(covariances: Floats) -> Floats:
    return covariances @ [1, -1] @ [1, -1]


def _curve(
    covariances: Floats, test: NormalTest, correlation: float, base_rate: float | None, units: str
) -> tuple[Curve, str, list[str]]:
    """The power curve, the words that follow its effect, and its assumptions."""
    correlation = check_fraction("correlation", correlation, zero=True)
    if base_rate is None:
        variance = float(_variances(covariances).max()) * (1 - correlation**2)
        return _Difference(variance, test), units, []
    if correlation:
        raise invalid(
            "correlation", "applies to continuous outcomes.", "With base_rate, leave it 0."
        )
    base_rate = check_fraction("base_rate", base_rate)
    notes = [
        f"The outcome is binary, with a success probability of {base_rate:g} in the second group, "
        "and the log odds ratio is tested."
    ]
    return _LogOdds(covariances, base_rate, test), " in success probability", notes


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
    cluster_size: int | None = None,
    icc: float | None = None,
    means: ByPath | None = None,
    variances: ByPath | None = None,
    response_value: Label | None = None,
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
    cluster_size : int, optional
        People per cluster, if clusters are randomized.
    icc : float, optional
        The intraclass correlation, if clusters are randomized.
    means, variances : float or dict, optional
        The outcome's mean and variance on each path, keyed by a path or its beginning, such as
        ``(first treatment, response)``. Without `means`, `variances` are around the regime's mean.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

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
    """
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
        blocks, key=lambda pair: round(_variances(blocks[pair]).max(), TIE_DECIMALS)
    )
    names = f"regimes {layout.names[first]} and {layout.names[second]}"
    if _variances(blocks[pair]).max() <= ROUNDING * covariances.max():
        raise nobody_left(f"whom {names} treat differently")
    if means is not None and effect is None and None in (n, power):
        effect = population.values[first] - population.values[second]
        if abs(effect) <= ROUNDING * np.abs(population.values).max():
            raise infeasible(
                "means", f"gives {names} the same value.", "Name others, or give effect."
            )
    test = NormalTest(alpha, two_sided)
    curve, units, notes = _curve(blocks[pair], test, correlation, base_rate, population.units)
    assumptions = population.assumptions()
    if len(scenarios) > 1:
        assumptions[0] = "The response rates are those that need most participants."
    if correlation:
        notes.append(
            f"The outcome is measured at baseline and after each stage, with a correlation of "
            f"{correlation:g} between any two visits, and analysed as exchangeable."
        )
    inflation = Inflation.read(design, completion, cluster_size, icc)
    aim = "detect a difference of ", f"{units} between {names}, with {test}"
    lost = lost_units(*max(s.weight_moments(pair) for s in scenarios), test.critical**2)
    return solve(curve, inflation, (effect, n, power), alpha, aim, assumptions + notes, lost)


def _compared(
    stage: Stage, options: Sequence[Label] | None, among: _Histories | None
) -> tuple[tuple[Label, ...], list[Branch]]:
    """The two options, and the histories under which they are compared."""
    branches = [branch for branch in structure.branches(stage) if branch.randomized]
    if among is not None:
        listed = among if isinstance(among, list) else [among]
        wanted = [h if isinstance(h, tuple) else (h,) for h in listed]
        offered = {b.history: b for b in branches if b.history}
        if not wanted or any(history not in offered for history in wanted):
            keys = listing(structure.key(stage, history) for history in offered) or "it has none"
            raise invalid(
                "among",
                f"must name randomized histories of {stage.treatment!r} ({keys}), but is "
                f"{among!r}.",
            )
        branches = [offered[history] for history in wanted]
    if not branches:
        raise invalid("stage", f"{stage.treatment!r} randomizes nobody.", "Name another.")
    options = branches[0].labels[:2] if options is None else options
    if isinstance(options, list | tuple) and len(options) == 2 and options[0] != options[1]:
        both = [branch for branch in branches if all(o in branch.labels for o in options)]
        if both and (among is None or both == branches):
            return tuple(options), both
    remedy = f"The choices are {listing(dict.fromkeys(branch.labels for branch in branches))}."
    raise must_be("options", "two labels that are randomized against each other", options, remedy)


def size_main_effect(
    design: SMARTDesign,
    response_rates: ResponseRates | None = None,
    *,
    stage: Column | None = None,
    options: tuple[Label, Label] | None = None,
    among: _Histories | None = None,
    effect: float | None = None,
    n: int | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    two_sided: bool = True,
    completion: float = 1,
    correlation: float = 0,
    base_rate: float | None = None,
    cluster_size: int | None = None,
    icc: float | None = None,
    response_value: Label | None = None,
) -> SampleSize:
    """Size a trial to compare two options of one stage. Give two of `effect`, `n` and `power`.

    The power is that of a two-sample z test. The comparison averages over the other stages'
    treatments as the trial assigns them.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    response_rates : float or dict, optional
        As in `size_regimes`. Needed only where they decide who takes part in the comparison.
    stage : str, optional
        The stage's treatment column; by default the first that is randomized.
    options : pair of labels, optional
        The two options; by default the first two.
    among : history or list of histories, optional
        Whom to compare, as the stage's options are keyed: 0 for non-responders, say. By default,
        everyone who is randomized between the two options.
    effect : float, optional
        The difference in SDs, or in probability with `base_rate`.
    n, power, alpha, two_sided, completion, base_rate, cluster_size, icc
        As in `size_regimes`.
    correlation : float
        The correlation of the outcome with a baseline measurement that the analysis adjusts for.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    SampleSize
        With the third of `effect`, `n` and `power` worked out.

    See Also
    --------
    size_regimes : The size to compare two embedded regimes.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> size_main_effect(design, effect=0.5, power=0.8).n
    126
    >>> size_main_effect(design, 0.4, stage="A2", effect=0.5, power=0.8).n
    210
    """
    layout = PathLayout(design)
    k = next(iter(layout.randomizations))[0] if stage is None else structure.position(design, stage)
    chosen = design.stages[k]
    labels, branches = _compared(chosen, options, among)
    if response_rates is not None or len(structure.branches(chosen)) > 1:
        population = Population.read(design, response_rates, response_value=response_value)
        on_path = population.shares()
        shares = np.array(
            [on_path[[path.steps[k].branch == b for path in layout.paths]].sum() for b in branches]
        )
        tailors = len(structure.branches(chosen)) > 1
        notes = rates_sentence(population.layout, population.rates) if tailors else []
    else:
        shares, notes = np.ones(1), []
    if not shares.sum():
        raise nobody_left(f"to be randomized at {chosen.treatment!r}")
    chances = np.array([[b.probabilities[b.labels.index(a)] for a in labels] for b in branches])
    covariance = np.diag(shares @ (1 / chances) / shares.sum() ** 2)
    fourth = (shares @ chances**-3).sum() / shares.sum() ** 4
    test = NormalTest(alpha, two_sided)
    curve, units, outcome = _curve(covariance[None], test, correlation, base_rate, " SD")
    notes += outcome or ["The outcome has the same SD in both groups."]
    if correlation:
        notes.append(
            f"The analysis adjusts for a baseline measurement whose correlation with the outcome "
            f"is {correlation:g}."
        )
    groups = " and ".join(f"{chosen.treatment} = {label_text(label)}" for label in labels)
    if len(branches) < len(structure.branches(chosen)):
        histories = " or ".join(structure.describe(chosen, branch) for branch in branches)
        groups += f" among those with {histories}"
    inflation = Inflation.read(design, completion, cluster_size, icc)
    aim = "detect a difference of ", f"{units} between {groups}, with {test}"
    lost = lost_units(covariance.trace(), fourth, test.critical**2)
    return solve(curve, inflation, (effect, n, power), alpha, aim, notes, lost)
