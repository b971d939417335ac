"""Checks at fit for data that are legal but probably not what the user meant."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from smarterlearn._messages import ByDoor, Kind, TrialWarning, listing, warn
from smarterlearn._types import Column, Floats, Label
from smarterlearn.trial._arrays import Trial, probability_table
from smarterlearn.trial._stage import label_text

_MISSING_CODES = (-99999, -9999, -999, -99, -9, 99, 999, 9999, 99999)
#: The usual rule of thumb for the smallest cell in which a normal approximation is trusted.
_SMALL_PATH = 5
#: The chance that a sound trial is warned about its arm sizes is below this.
_IMBALANCE_LEVEL = 1e-4
#: A weight is extreme at this multiple of what equal allocation would have given that person.
#: A convention: with equal arms it is a probability of 0.025, past the usual trimming at 0.05.
_EXTREME_WEIGHT = 20


def screen(trial: Trial, *, design_probabilities: bool = True) -> None:
    """Refuse outcomes that cannot be fitted, and warn about everything in `findings`.

    Pass ``design_probabilities=False`` when they are estimated or play no part in the fit.
    """
    names = listing(trial.outcome_names)
    if not trial.outcome_names:
        raise Kind.OUTCOME.error("fit requires y to be passed, but the target y is None.")
    if np.isnan(trial.outcomes).all():
        raise Kind.OUTCOME.error(
            f"The outcome {names} is missing for everyone.", "Check that it is the right column."
        )
    low, high = np.nanmin(trial.outcomes), np.nanmax(trial.outcomes)
    if (low, high) == (1, 2) and not ((trial.outcomes > 1) & (trial.outcomes < 2)).any():
        raise Kind.OUTCOME.error(
            f"The outcome {names} holds only 1 and 2, which looks like a binary outcome.",
            "Code it as 0 and 1, with 1 for the event: y - 1, or 2 - y if 1 marks the event.",
        )
    warn(*findings(trial, design_probabilities=design_probabilities))


def findings(trial: Trial, *, design_probabilities: bool = True) -> list[TrialWarning]:
    """One message for each thing in the data that deserves a look."""
    numeric = {c: v for c, v in trial.columns.items() if isinstance(v, np.ndarray)}
    numeric |= dict(zip(trial.outcome_names, trial.outcomes.T, strict=True))
    messages = [m for name, values in numeric.items() for m in missing_codes(name, values)]
    if design_probabilities:
        messages += _imbalance(trial)
        messages += extreme_weights(trial, [stage.probability for stage in trial.stages])
    return messages + _small_paths(trial)


def missing_codes(name: object, values: Floats) -> list[TrialWarning]:
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    if not any(end in _MISSING_CODES for end in ends):
        return []
    rest = values[~np.isin(values, _MISSING_CODES) & ~np.isnan(values)]
    if len(rest) < 2:
        return []
    gap = 3 * rest.std()
    far = (values < rest.min() - gap) | (values > rest.max() + gap)
    if not far.any():
        return []
    problem = (
        f"Column {name!r} holds {', '.join(f'{v:g}' for v in np.unique(values[far]))} in "
        f"{far.sum()} of its rows, far from the rest ({rest.min():g} to {rest.max():g})."
    )
    action = ByDoor("replace it with NaN", command="name it with --missing")
    remedy = "If that is a missing-data code, " + action + ": it is being analysed as a number."
    return [Kind.MISSING_CODE.warning(problem, remedy, column=name)]


def _imbalance(trial: Trial) -> list[TrialWarning]:
    messages = []
    for stage, arrays in zip(trial.design.stages, trial.stages, strict=True):
        if stage.probability is not None or stage.observational or not stage._labels:
            continue
        shares = probability_table(stage)
        cells = (arrays.history * shares.shape[1] + arrays.treatment)[arrays.randomized]
        if trial.cluster is not None:
            cells = np.unique(trial.cluster[arrays.randomized] * shares.size + cells) % shares.size
        counts = np.bincount(cells, minlength=shares.size).reshape(shares.shape)
        totals = counts.sum(axis=1, keepdims=True)
        below = special.bdtr(counts, totals, shares)
        above = special.bdtr(totals - counts, totals, 1 - shares)
        tests = 2 * np.count_nonzero(shares) * len(trial.stages)
        unlikely = (np.minimum(below, above) * tests < _IMBALANCE_LEVEL).any(axis=1)
        for b in np.flatnonzero(unlikely):
            branch = stage._branches[b]
            sizes = {label: int(counts[b, stage._labels.index(label)]) for label in branch.labels}
            where = f" when {stage._describe(branch)}" if branch.history else ""
            planned = ", ".join(f"{p:.3g}" for p in branch.probabilities)
            problem = (
                f"The arm sizes of {stage.treatment!r}{where}, {sizes}, are very unlikely under "
                f"the design's probabilities ({planned})."
            )
            remedy = "Check the probabilities and the coding: wrong ones give wrong weights."
            messages.append(Kind.ARM_SIZES.warning(problem, remedy, column=stage.treatment))
    return messages


def extreme_weights(trial: Trial, probabilities: list[Floats]) -> list[TrialWarning]:
    """A message if the probabilities, one array per stage, let a few people dominate."""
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


def _small_paths(trial: Trial) -> list[TrialWarning]:
    """Paths with few people, and options that nobody got although others reached the choice."""
    small = []
    path = np.zeros(trial.n, dtype=np.intp)
    names: list[list[str]] = [[]]
    for k, (stage, arrays) in enumerate(zip(trial.design.stages, trial.stages, strict=True)):
        shape = len(names), len(stage._branches) + 1, len(stage._labels) + 1
        cell = (path * shape[1] + arrays.history + 1) * shape[2] + arrays.treatment + 1
        counts = np.bincount(cell, minlength=int(np.prod(shape))).reshape(shape)
        renumber, following = np.zeros(shape, dtype=np.intp), names[:1]
        for before, b in np.argwhere(counts[:, 1:].any(axis=2)):
            branch = stage._branches[b]
            parts = [*names[before], *_facts(stage._tailoring, branch.history)]
            for label in branch.labels if branch.randomized else [None]:
                at = before, b + 1, 0 if label is None else stage._labels.index(label) + 1
                chosen = [] if label is None else _facts([stage.treatment], [label])
                name = list(dict.fromkeys([*parts, *chosen]))
                if counts[at] == 0 or (counts[at] < _SMALL_PATH and k == len(trial.stages) - 1):
                    small.append(f"{', '.join(name)} ({counts[at]})")
                if counts[at]:
                    renumber[at] = len(following)
                    following.append(name)
        path, names = renumber.ravel()[cell], following
    if not small:
        return []
    more = f"; and {len(small) - 6} more" if len(small) > 6 else ""
    problem = f"These treatment paths have fewer than {_SMALL_PATH} people: {'; '.join(small[:6])}"
    remedy = "Estimates that rest on them, and their standard errors, are unreliable."
    return [Kind.TOO_FEW.warning(f"{problem}{more}.", remedy)]


def _facts(columns: Sequence[Column], labels: Sequence[Label | None]) -> list[str]:
    return [f"{c} = {label_text(v)}" for c, v in zip(columns, labels, strict=True) if v is not None]
