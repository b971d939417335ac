"""A linear rule in words."""

import re
import textwrap
from collections.abc import Callable

from smarterlearn._models import OptionSet, option_sets
from smarterlearn._types import Label
from smarterlearn.learning._stage_model import FittedStage
from smarterlearn.trial import label_text, structure

#: A convention: printed rules fit a notebook cell or a report's page without scrolling.
_WIDTH = 88
#: By term, with "" for the constant: its coefficient, and the largest size of its values.
Gain = dict[str, tuple[float, float]]
_DUMMY = re.compile(r"(?P<column>.+?)\[(?:T\.)?(?P<level>.*)\]")


def heading(model: FittedStage, option_set: OptionSet) -> str:
    """The stage, and the histories to which a rule applies unless it is all of them."""
    everyone = len(option_set.branches) == len(structure.branches(model.stage))
    if everyone:
        return f"{model.stage.treatment}:"
    return f"{model.stage.treatment}, when {option_set.text}:"


def paragraph(note: str) -> str:
    """A note, wrapped like the rules above it."""
    return textwrap.fill(note, _WIDTH, break_long_words=False, break_on_hyphens=False)


def linear_rule(model: FittedStage, gain: Callable[[OptionSet, Label, Label], Gain]) -> str:
    """Each option's gain over the first, as a sum of terms, for every set of options."""
    lines = []
    for option_set in option_sets(model.stage):
        options = [o for o in option_set.options if model.available[option_set.branches[0], o]]
        if options:
            first, *others = (structure.labels(model.stage)[option] for option in options)
            gains = {
                label: _nonzero_terms(gain(option_set, label, first), model.resolution)
                for label in others
            }
            lines += [
                heading(model, option_set),
                *_rule_lines(first, gains, model.sign, model.resolution),
            ]
    return "\n".join(lines)


def _nonzero_terms(gain: Gain, resolution: float) -> dict[str, float]:
    """The constant, and the coefficients that are more than rounding error."""
    real = {term: value for term, (value, size) in gain.items() if abs(value) * size > resolution}
    return {"": 0.0} | real


def readable_factor(part: str) -> str:
    """A dummy such as ``site[T.north]`` as ``[site = north]``; any other factor as it is."""
    match = _DUMMY.fullmatch(part)
    return part if match is None else f"[{match['column']} = {match['level']}]"


def _rule_lines(
    first: Label, gains: dict[Label, dict[str, float]], sign: int, resolution: float
) -> list[str]:
    """The lines of one option set's rule: a fixed option, a threshold, or scores to compare."""
    if all(len(gain) == 1 for gain in gains.values()):
        scores = {first: 0.0} | {label: sign * gain[""] for label, gain in gains.items()}
        best = next(a for a, score in scores.items() if score >= max(scores.values()) - resolution)
        return [f"  give {label_text(best)} to everyone"]
    if len(gains) > 1:
        lines = [_wrap(f"{label_text(a)}:", _signed_terms(gain)) for a, gain in gains.items()]
        extreme = "highest" if sign > 0 else "lowest"
        return [
            f"  give the option with the {extreme} score",
            f"    {label_text(first)}: 0",
            *lines,
        ]
    ((label, gain),) = gains.items()
    give, otherwise = f"  give {label_text(label)} if", f"otherwise {label_text(first)}"
    if len(gain) == 2:
        (_, constant), (term, slope) = gain.items()
        if "[" not in term:
            side = ">" if sign * slope > 0 else "<"
            return [f"{give} {term} {side} {-constant / slope + 0.0:.6g}, {otherwise}"]
    side = "above" if sign > 0 else "below"
    return [f"{give} this score is {side} 0, {otherwise}", _wrap("score =", _signed_terms(gain))]


def _signed_terms(gain: dict[str, float]) -> list[str]:
    (_, constant), *terms = gain.items()
    pieces = [f"{constant:.4g}"]
    for term, value in terms:
        sign = "+" if value > 0 else "-"
        pieces.append(f"{sign} {abs(value):.4g} * {term}")
    return pieces


def _wrap(start: str, terms: list[str]) -> str:
    """Break lines between terms only."""
    text = " ".join(piece.replace(" ", "\0") for piece in [start, *terms])
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=" " * 4,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace("\0", " ")
