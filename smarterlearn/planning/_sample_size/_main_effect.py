"""The size to compare two options of one stage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smarterlearn._messages import listing, must_be
from smarterlearn._types import Column, Label
from smarterlearn.planning._arguments import PlannedMargin, ResponseRates
from smarterlearn.planning._checks import NormalTest
from smarterlearn.planning._errors import invalid, nobody_left
from smarterlearn.planning._paths import PathLayout, rates_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._sample_size._question import Groups, Question
from smarterlearn.planning._sample_size._solve import Inflation, SampleSize, lost_units, solve
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, structure

#: One history of a stage, as its options are keyed, or a list of them.
_Histories = Label | tuple[Label | None, ...] | list[Any]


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
    cluster_size: float | None = None,
    icc: float | None = None,
    response_value: Label | None = None,
    cluster_cv: float = 0,
    margin: PlannedMargin | None = None,
    level_probabilities: Sequence[float] | None = None,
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
    cluster_cv, margin, level_probabilities
        As in `size_regimes`, for the first and the second option.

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
    question = Question(test, correlation, base_rate, margin, level_probabilities)
    first, second = (f"{chosen.treatment} = {label_text(label)}" for label in labels)
    who = ""
    if len(branches) < len(structure.branches(chosen)):
        histories = " or ".join(structure.describe(chosen, branch) for branch in branches)
        who = f" among those with {histories}"
    groups = Groups(first, second, f"{first} and {second}", covariance[None], " SD", who)
    curve, aim, outcome = question.framed(groups)
    if base_rate is None and level_probabilities is None:
        notes.append("The outcome has the same SD in both groups.")
    notes += outcome
    if correlation:
        notes.append(
            f"The analysis adjusts for a baseline measurement whose correlation with the outcome "
            f"is {correlation:g}."
        )
    inflation = Inflation.read(design, completion, cluster_size, icc, cluster_cv)
    lost = lost_units(covariance.trace(), fourth, test.critical**2)
    return solve(curve, inflation, question.target(effect, n, power), alpha, aim, notes, lost)
