"""The treatment contrasts of a linear Q-function as the terms of a printed rule."""

import re

from smarterlearn._models import OptionSet, option_sets
from smarterlearn._types import Label
from smarterlearn.learning._describe import Gain, readable_factor
from smarterlearn.learning._q._q_function import QFunction
from smarterlearn.trial import label_text


def q_gain(model: QFunction, option_set: OptionSet, label: Label, first: Label) -> Gain:
    """What `label` gains over `first`, by a linear Q-function."""
    treatment, terms = str(model.stage.treatment), Gain()
    mentions = re.compile(rf"(?<![\w.]){re.escape(treatment)}(?![\w.])").search
    elsewhere = {f"[{other.text}]" for other in option_sets(model.stage) if other != option_set}
    coefficients = model.regressor.coefficients
    columns = zip(model.features.names, model.features.parts, model.sizes, strict=True)
    for name, parts, size in columns:
        own = [part for part in parts if _level(part, treatment) is not None]
        rest = [
            readable_factor(part) for part in parts if part not in (*own, f"[{option_set.text}]")
        ]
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
