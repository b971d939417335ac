"""Recognising the data that a regime was learned from, without keeping them."""

import zlib

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._design._regime import Regime


def fingerprint(trial: Trial) -> int:
    """One number for a trial's data.

    Its low 64 bits are from everyone's treatments and outcome, the same in any row order. The bits
    above are from the treatments in their order, since two trials can have equal arm sizes.
    """
    order = 1
    for arrays in trial.stages:
        order = zlib.crc32(arrays.treatment.astype(np.int16).tobytes(), order)
    return (order + 1) << 64 | _unordered(trial)


def _unordered(trial: Trial) -> int:
    # Single precision lets a table survive being written to a text file and read back.
    with np.errstate(over="ignore"):
        outcome = np.where(np.isnan(trial.y), np.inf, trial.y + 0.0).astype(np.float32)
    state = outcome.view(np.uint32).astype(np.uint64)
    for arrays in trial.stages:
        state = state * np.uint64(0x100000001B3) + (arrays.treatment + 2).astype(np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state = (state ^ (state >> np.uint64(29))) * np.uint64(multiplier)
    return int((state ^ (state >> np.uint64(31))).sum())


def warn_if_learned_from(regime: Regime, trial: Trial, *, any_outcome: bool = False) -> None:
    """Warn if one of the regime's rules carries this trial's fingerprint as `learned_from`.

    With `any_outcome`, it is enough that the people are the same, and in the same order.
    """
    found = (getattr(rule, "learned_from", None) for rule in regime.rules.values())
    sources = [divmod(source, 2**64) for source in found if isinstance(source, int)]
    if not sources:
        return
    people, data = divmod(fingerprint(trial), 2**64)
    if any(low == data or (any_outcome and high == people) for high, low in sources):
        who = "A regime" if regime.name is None else f"Regime {regime.name!r}"
        Kind.OVERFITTING.warn(
            f"{who} was learned from these same data, so its estimated value is too good and its "
            "interval too narrow.",
            "Value it on other participants, or use smarterlearn.model_selection.cross_val_value.",
        )
