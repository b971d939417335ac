"""Weights that the treatments received contradict."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from smarterlearn._messages import ByFrontEnd, Kind, TrialWarning, Words, counted
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.trial._arrays import Trial, probability_table
from smarterlearn.trial._screening._paths import ObservedPaths

#: A sound trial is warned about its arm sizes by history with a chance below this.
_HISTORY_LEVEL = 1e-4
#: The same within earlier paths. Exact tests of small counts spend about a third of it.
_PATH_LEVEL = 1e-3
#: For each family of tests of a person's own probabilities, whose bounds spend about a tenth.
_PROBABILITY_LEVEL = 1e-3
#: Inverse probabilities may miss their total by this share, whatever the trial's size: a column is
#: rounded, and no model is exactly right.
_COLUMN_SLACK, _MODEL_SLACK = 0.03, 0.1
#: A weight is extreme at this multiple of what equal allocation would have given that person.
#: A convention: with equal arms it is a probability of 0.025, past the usual trimming at 0.05.
_EXTREME_WEIGHT = 20
#: Blocks force some assignments, but leave at least this share to chance.
_MIN_FREE_SHARE = 0.25
#: A group with fewer draws than this is not tested.
_MIN_GROUP = 8
#: Below these squared z-scores the Chernoff and the betting bounds are not worked out, as they
#: would be far above any level used here.
_CHERNOFF_Z2, _BETTING_Z2 = 6, 4


def known_weights(paths: ObservedPaths) -> list[TrialWarning]:
    """Messages about the probabilities that the design, or its columns, give."""
    trial, messages = paths.trial, []
    for k, (stage, arrays) in enumerate(zip(trial.design.stages, trial.stages, strict=True)):
        if stage.observational or not stage._labels:
            continue
        if stage.probability is None:
            messages += _arm_sizes(paths, k)
        else:
            messages += _column_probabilities(paths, k, arrays.probability)
    return messages + extreme_weights(trial, [arrays.probability for arrays in trial.stages])


def _column_probabilities(paths: ObservedPaths, k: int, probability: Floats) -> list[TrialWarning]:
    """A message if the column of people's own probabilities at stage `k` is far off."""
    fault = _contradiction(paths, k, probability, _COLUMN_SLACK)
    if not fault:
        return []
    stage = paths.trial.design.stages[k]
    problem = (
        f"The probabilities in column {stage.probability!r} do not fit the treatments in "
        f"{stage.treatment!r}: {fault}."
    )
    remedy = (
        "It must hold the chance, at this stage alone, of the treatment that each person "
        "received, not that of one option. Wrong probabilities give wrong weights. If the "
        "column is right because some people were not eligible for an option, the groups differ in "
        "kind: name the column of eligibility in the stage's given, with each history's options."
    )
    return [Kind.WEIGHTS.warning(problem, remedy, column=stage.probability)]


def contradicted_weights(trial: Trial, k: int, probability: Floats) -> list[TrialWarning]:
    """A message if a model's probabilities of the treatments received at stage `k` are far off."""
    fault = _contradiction(ObservedPaths(trial), k, probability, _MODEL_SLACK)
    if not fault:
        return []
    column = trial.design.stages[k].treatment
    problem = f"The propensity model of {column!r} is far from calibrated: {fault}."
    remedy = "Its weights bias the results. " + ByFrontEnd(
        "Add the terms that it lacks, or if it overfits use a formula or a smoother classifier.",
        elsewhere="Check that the design lists what the treatment depended on.",
    )
    return [Kind.WEIGHTS.warning(problem, remedy, column=column)]


def _arm_sizes(paths: ObservedPaths, k: int) -> list[TrialWarning]:
    """Exact binomial tests of each arm: by history, and then within each earlier path."""
    trial, step = paths.trial, paths.steps[k]
    stage, arrays = trial.design.stages[k], trial.stages[k]
    shares, rows = probability_table(stage)[:-1, :-1], paths.randomized(k)
    counts = np.bincount(step.cell[rows], minlength=step.counts.size)
    by_path = counts.reshape(step.counts.shape)[:, 1:, 1:]
    pooled = by_path.sum(axis=0)
    if trial.cluster is not None and len(by_path) > 1:
        cells = (arrays.history * shares.shape[1] + arrays.treatment)[rows]
        cells = np.unique(trial.cluster[rows] * shares.size + cells) % shares.size
        pooled = np.bincount(cells, minlength=shares.size).reshape(shares.shape)
    messages = []
    for (b,) in _unlikely(pooled, shares, _HISTORY_LEVEL / len(trial.stages)):
        branch = stage._branches[b]
        where = f" when {stage._describe(branch)}" if branch.history else ""
        remedy = "Check the probabilities and the coding: wrong ones give wrong weights."
        messages.append(_sizes_warning(paths, k, b, where, pooled[b], remedy))
    if messages or len(by_path) == 1:
        return messages
    found = _unlikely(by_path, shares, _PATH_LEVEL / (len(trial.stages) - 1))
    if not found:
        return []
    before, b = found[0]
    remedy = (
        "The weights are wrong if this treatment depended on the earlier path. Give each "
        "history its own probabilities in the design, or mark the stage as observational."
    )
    if len(found) > 1:
        remedy = f"So are those of {counted(len(found) - 1, 'other path')}. {remedy}"
    where = f" when {paths.name(k, before, b)}"
    return [_sizes_warning(paths, k, b, where, by_path[before, b], remedy)]


def _unlikely(counts: Ints, shares: Floats, level: float) -> list[list[int]]:
    """The groups with an arm, along the last axis, that is too small or too large.

    Each arm has an exact two-sided binomial test, with Bonferroni's correction.
    """
    totals = counts.sum(axis=-1, keepdims=True)
    below = special.bdtr(counts, totals, shares)
    above = special.bdtr(totals - counts, totals, 1 - shares)
    chance = np.minimum(below, above)
    if chance.min() > level:
        return []
    # With two options, one arm is too small exactly when the other is too large.
    options = np.count_nonzero(shares, axis=-1)
    tests = (np.where(options == 2, 2, 2 * options) * (totals[..., 0] > 0)).sum()
    return np.argwhere((chance * tests < level).any(axis=-1)).tolist()


def _sizes_warning(
    paths: ObservedPaths, k: int, b: int, where: str, counts: Ints, remedy: Words
) -> TrialWarning:
    stage = paths.trial.design.stages[k]
    branch = stage._branches[b]
    sizes = {label: int(counts[stage._labels.index(label)]) for label in branch.labels}
    planned = ", ".join(f"{p:.3g}" for p in branch.probabilities)
    problem = (
        f"The arm sizes of {stage.treatment!r}{where}, {sizes}, are very unlikely under the "
        f"design's probabilities ({planned})."
    )
    return Kind.ARM_SIZES.warning(problem, remedy, column=stage.treatment)


def _contradiction(paths: ObservedPaths, k: int, probability: Floats, slack: float) -> str:
    """In words, how people's own probabilities fail at stage `k`; empty if they do not.

    In any group that was known before the draw, the inverse probabilities of those given one
    option add up to the size of the group, in expectation. Every bound used here also holds when
    the probabilities adapt to earlier participants.
    """
    stage, step = paths.trial.design.stages[k], paths.steps[k]
    rows = paths.randomized(k)
    # A forced assignment, as at the end of a block, left the other options no chance.
    free = probability[rows] < 1
    if free.sum() < _MIN_FREE_SHARE * len(rows):
        return f"{len(rows) - free.sum()} of the {len(rows)} are 1, as if there had been no choice"
    rows = rows[free]
    group, received = np.divmod(step.cell[rows], step.counts.shape[2])
    before, history = np.divmod(group, step.counts.shape[1])
    history, received, p = history - 1, received - 1, probability[rows]
    histories = [b for b, branch in enumerate(stage._branches) if branch.randomized]
    tests = len(paths.trial.stages) * len(histories)
    for b in histories:
        branch, here = stage._branches[b], history == b
        if not here.any():
            continue
        options = [stage._labels.index(label) for label in branch.labels]
        chances, given, earlier = p[here], received[here], before[here]
        where = f" when {stage._describe(branch)}" if branch.history else ""
        level = _PROBABILITY_LEVEL / tests
        fault = _miscalibrated_group(chances, given, np.zeros_like(earlier), options, slack, level)
        if fault:
            return _worded(paths, k, where, *fault[1:])
        if earlier.min() < earlier.max():
            fault = _miscalibrated_group(chances, given, earlier, options, slack, level)
            if fault:
                return _worded(paths, k, f" when {paths.name(k, fault[0], b)}", *fault[1:])
        total, due = (1 / chances).sum(), len(options) * len(chances)
        if abs(total / due - 1) > slack and _total_weight_bound(chances, len(options)) < level:
            return (
                f"the inverse probabilities of the {len(chances)} randomized{where} add up to "
                f"{total:.4g}, and should come to about {due} ({len(options)} for each)"
            )
    return ""


def _worded(paths: ObservedPaths, k: int, where: str, option: int, total: float, size: int) -> str:
    label = paths.trial.design.stages[k]._labels[option]
    return (
        f"the inverse probabilities of those given {label!r} add up to {total:.4g}, and should "
        f"come to about the {size} randomized{where}"
    )


def _miscalibrated_group(
    p: Floats, given: Ints, group: Ints, options: list[int], slack: float, level: float
) -> tuple[int, int, float, int] | None:
    """The first group and option whose inverse probabilities are off, their sum and the size."""
    sizes = np.bincount(group)
    totals = np.array([np.bincount(group, (given == a) / p) for a in options])
    off = np.abs(totals - sizes) > slack * sizes
    two = len(options) == 2
    level /= np.count_nonzero(sizes) * (1 if two else len(options))
    suspects = off.any(axis=0) & (sizes >= _MIN_GROUP)
    if two:
        first = np.where(given == options[0], p, 1 - p)
        surplus = np.bincount(group, (given == options[0]) - first)
        suspects &= surplus**2 > _CHERNOFF_Z2 * np.bincount(group, first * (1 - first))
    for g in suspects.nonzero()[0]:
        here = group == g
        if two:
            chances = [_chernoff_bound(given[here] == options[0], first[here])] * 2
        else:
            limit = _largest_weight(p[here], len(options))
            chances = [_betting_bound((given[here] == a) / p[here], 1, limit) for a in options]
        faulty = [j for j, chance in enumerate(chances) if chance < level and off[j, g]]
        if faulty:
            j = max(faulty, key=lambda j: abs(totals[j, g] - sizes[g]))
            return int(g), options[j], float(totals[j, g]), int(sizes[g])
    return None


def _total_weight_bound(p: Floats, options: int) -> float:
    """A bound on the chance of inverse probabilities whose mean is this far from `options`."""
    if options > 2:
        return _betting_bound(1 / p, options, _largest_weight(p, options))
    # With two options the sum is off when the likelier one is received too often, or too seldom.
    p = p[p != 0.5]
    likelier = np.maximum(p, 1 - p)
    return _chernoff_bound(p > 0.5, likelier, 2 * likelier - 1) if len(p) else 1.0


def _chernoff_bound(heads: Mask, chance: Floats, stake: Floats | None = None) -> float:
    """The two-sided Chernoff bound on the p-value of a weighted sum of Bernoulli draws."""
    stake = np.ones(len(chance)) if stake is None else stake / stake.max()
    surplus, variance = stake @ (heads - chance), stake**2 @ (chance * (1 - chance))
    if surplus**2 < _CHERNOFF_Z2 * variance:
        return 1.0
    tilts = np.clip(surplus / variance * np.array([0.25, 0.5, 1, 2, 8]), -30, 30)
    logs = [np.log1p(chance * np.expm1(t * stake)).sum() - t * (stake @ heads) for t in tilts]
    return 2 * float(np.exp(min(*logs, 0)))


def _largest_weight(p: Floats, options: int) -> float:
    """A cap on weights, for three or more options, when the chances of the others are unknown.

    Each is taken to be at least half the smallest seen, or a fifth of an equal share if less.
    """
    return max(2 / p.min(), 5 * options)


def _betting_bound(values: Floats, mean: float, limit: float) -> float:
    """A two-sided bound on the p-value for the mean of values from 0 to `limit`.

    It is the inverse of a test martingale, the winnings of a fair bet, by Markov's inequality.
    """
    excess = values - mean
    total = excess.sum()
    if total**2 < _BETTING_Z2 * (excess @ excess):
        return 1.0
    most = 1 / mean if total > 0 else -1 / (limit - mean)
    logs = [np.log1p(share * most * excess).sum() for share in (0.99, 0.5, 0.2, 0.05, 0.01)]
    return 2 * float(np.exp(-max(*logs, 0)))


def extreme_weights(trial: Trial, probabilities: Sequence[Floats]) -> list[TrialWarning]:
    """A message if the probabilities, one array per stage, let a few people dominate."""
    least = 1.0
    for p in probabilities:
        least *= min(2 * p.min(), 1)
    if least * _EXTREME_WEIGHT >= 1:
        return []
    relative = np.ones(trial.n)
    for stage, arrays, p in zip(trial.design.stages, trial.stages, probabilities, strict=True):
        options = np.array([*(len(branch.labels) for branch in stage._branches), 1])
        relative *= np.where(arrays.randomized, p * options[arrays.history], 1.0)
    extreme = relative * _EXTREME_WEIGHT < 1
    if not extreme.any():
        return []
    problem = (
        f"Extreme weights: {extreme.sum()} of the participants count up to "
        f"{1 / relative.min():.3g} times as much as under equal allocation, so a few people may "
        "decide the result."
    )
    remedy = "Check the assignment probabilities, or simplify their model."
    return [Kind.WEIGHTS.warning(problem, remedy)]
