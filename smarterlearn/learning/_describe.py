"""A linear rule in words."""

import re
import textwrap
from collections.abc import Callable

from smarterlearn._models import INTERCEPT, OptionSet, option_sets
from smarterlearn._types import Label
from smarterlearn.learning._a._blip import BlipStage, factors_of
from smarterlearn.learning._q._q_function import QFunction
from smarterlearn.learning._stage_model import FittedStage
from smarterlearn.trial import label_text, structure

#: A convention: printed rules fit a notebook cell or a report's page without scrolling.
_WIDTH = 88
#: By term, with "" for the constant: its coefficient, and the largest size of its values.
Gain = dict[str, tuple[float, float]]
_DUMMY = re.compile(r"(?P<column>.+?)\[(?:T\.)?(?P<level>.*)\]")


def heading(model: FittedStage, menu: OptionSet) -> str:
    """The stage, and the histories to which a rule applies unless it is all of them."""
    everyone = len(menu.branches) == len(structure.branches(model.stage))
    return f"{model.stage.treatment}{'' if everyone else f', when {menu.text}'}:"


def paragraph(note: str) -> str:
    """A note, wrapped like the rules above it."""
    return textwrap.fill(note, _WIDTH, break_long_words=False, break_on_hyphens=False)


def linear_rule(model: FittedStage, gain: Callable[[OptionSet, Label, Label], Gain]) -> str:
    """Each option's gain over the first, as a sum of terms, for every set of options."""
    lines = []
    for menu in option_sets(model.stage):
        options = [o for o in menu.options if model.available[menu.branches[0], o]]
        if options:
            first, *others = (structure.labels(model.stage)[option] for option in options)
            gains = {label: _real(gain(menu, label, first), model.resolution) for label in others}
            lines += [heading(model, menu), *_choice(first, gains, model.sign, model.resolution)]
    return "\n".join(lines)


def _real(gain: Gain, resolution: float) -> dict[str, float]:
    """The constant, and the coefficients that are more than rounding error."""
    real = {term: value for term, (value, size) in gain.items() if abs(value) * size > resolution}
    return {"": 0.0} | real


def blip_gain(model: BlipStage, menu: OptionSet, label: Label, first: Label) -> Gain:
    """What `label` gains over `first`, by a blip."""
    effects = model.coefficients[menu][1][:, structure.labels(model.stage).index(label)]
    return {
        "" if name == INTERCEPT else " * ".join(map(_readable, factors_of(name))): (value, size)
        for name, value, size in zip(model.blip.names, effects, model.sizes, strict=True)
    }


def q_gain(model: QFunction, menu: OptionSet, label: Label, first: Label) -> Gain:
    """What `label` gains over `first`, by a linear Q-function."""
    treatment, terms = str(model.stage.treatment), Gain()
    sizes = model.sizes or [1.0] * len(model.features.names)
    mentions = re.compile(rf"(?<![\w.]){re.escape(treatment)}(?![\w.])").search
    elsewhere = {f"[{other.text}]" for other in option_sets(model.stage) if other != menu}
    coefficients = model.regressor.coefficients
    for name, parts, size in zip(model.features.names, model.features.parts, sizes, strict=True):
        own = [part for part in parts if _level(part, treatment) is not None]
        rest = [_readable(part) for part in parts if part not in (*own, f"[{menu.text}]")]
        if elsewhere & set(parts):
            continue
        # The treatment inside a function, as in I(x * A), cannot be factored out.
        inside = (part for part in parts if part not in own and "(" in part)
        if model.features.formula is not None and any(map(mentions, inside)):
            terms[f"(change in {name})"] = coefficients[name], size
        elif own:
            level = _level(own[0], treatment)
            values = [a if level == "" else label_text(a) == level for a in (label, first)]
            key = " * ".join(rest)
            change = float(values[0]) - float(values[1])
            value, largest = terms.get(key, (0.0, 0.0))
            terms[key] = value + change * coefficients[name], max(largest, size) if key else 1.0
    return terms


def _level(part: str, treatment: str) -> str | None:
    """The level that a factor of the treatment marks, "" for the treatment as a number, or None."""
    if part == treatment:
        return ""
    for name in (treatment, f"C({treatment})"):
        if part.startswith(f"{name}["):
            return part[len(name) + 1 : -1].removeprefix("T.")
    return None


def _readable(part: str) -> str:
    match = _DUMMY.fullmatch(part)
    return part if match is None else f"[{match['column']} = {match['level']}]"


def _choice(
    first: Label, gains: dict[Label, dict[str, float]], sign: int, resolution: float
) -> list[str]:
    if all(len(gain) == 1 for gain in gains.values()):
        scores = {first: 0.0} | {label: sign * gain[""] for label, gain in gains.items()}
        best = next(a for a, score in scores.items() if score >= max(scores.values()) - resolution)
        return [f"  give {label_text(best)} to everyone"]
    if len(gains) > 1:
        lines = [_wrap(f"{label_text(a)}:", _sum(gain)) for a, gain in gains.items()]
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
    return [f"{give} this score is {side} 0, {otherwise}", _wrap("score =", _sum(gain))]


def _sum(gain: dict[str, float]) -> list[str]:
    (_, constant), *terms = gain.items()
    return [f"{constant:.4g}", *(f"{'-+'[int(v > 0)]} {abs(v):.4g} * {t}" for t, v in terms)]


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
