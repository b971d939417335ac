"""Covariates that are no measurements: codes, dates, free text, and the outcome itself."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    ByFrontEnd,
    Identifying,
    InputError,
    Kind,
    TrialWarning,
    Words,
    listing,
)
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._reading._columns import Values
from smarterlearn.trial._screening._names import role_of

#: The rows that are tried first. Nearly every column is cleared on these alone.
_HEAD = 256
#: Text with this many values that only one person has is no set of levels. A trial with as many
#: sites of one participant each would still have others with several.
_LONE_LEVELS = 20
#: Text with no more values than this is always a set of levels, such as the months.
_FEW_LEVELS = 12
#: The share of levels that must be lone ones. Beyond `_MANY_LONE_LEVELS`, half is enough.
_LONE_SHARE, _MANY_LONE_LEVELS = 0.8, 100
#: Sites numbered 101, 102, 201 and so on: the most in one hundred, and their least mean size.
_SITES_PER_HUNDRED, _ROWS_PER_SITE = 30, 5
#: Dates counted in days since 1900, 1960 or 1970 are above this in any recent trial.
_SMALLEST_DATE = 1e4
#: A categorical covariate with more levels than this is not compared with the outcome.
_MAX_COMPARED_LEVELS = 10
#: A column with this many distinct values counts as continuous.
_CONTINUOUS_VALUES = 10
#: The rows in which order alone shows a copy of the outcome, if continuous and if coarse.
_CONTINUOUS_COPY_ROWS, _COARSE_COPY_ROWS = 20, 50
#: With fewer rows than this, or fewer outside the commonest value, equal order may be chance.
_MIN_ORDERED_ROWS = 10
#: The regression that looks for an exact sum: its most covariates, and least residual rows.
_MAX_TERMS, _MIN_SPARE_ROWS = 50, 20
#: This share of unexplained variance is left by rounding to about four digits.
_ROUNDING_VARIANCE = 1e-6
#: A standardized slope below this is rounding too.
_ROUNDING_SLOPE = 1e-3
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?"
    r"|\d\d?[- ]?[a-z]{3,9}[- ]?\d{2,4}"
    r"|[a-z]{3,9} \d\d?,? \d{4}|\d+:\d\d(:\d\d)?|\d+ days?)([ T].*)?",
    re.IGNORECASE,
)
_AS_CATEGORY = ByFrontEnd(
    "with .astype('category')",
    plan='with kind = "category" under [column]',
    elsewhere="by writing them as words",
)


def text_error(name: Column, values: pd.Categorical) -> InputError | None:
    """The error for a column of text whose values are not levels that people share."""
    levels = values.categories
    if len(levels) <= _FEW_LEVELS:
        return None
    if all(_DATE.fullmatch(level) for level in levels[:: max(len(levels) // 50, 1)]):
        return Kind.NOT_A_MEASUREMENT.error(
            f"Column {name!r} holds dates or times written as text"
            + Identifying(f", such as {listing(levels[:2])}")
            + ", and each would get a term of its own.",
            "Turn them into a number, such as days since the trial began.",
            column=name,
        )
    lone = np.count_nonzero(np.bincount(values.codes + 1)[1:] == 1)
    share = 0.5 if lone > _MANY_LONE_LEVELS else _LONE_SHARE
    if lone < _LONE_LEVELS or lone < share * len(levels):
        return None
    return Kind.NOT_A_MEASUREMENT.error(
        f"Column {name!r} holds {len(levels)} different texts, of which {lone} occur only once"
        + Identifying(f" ({listing(levels, 2)})")
        + ", and each would get a term of its own.",
        "Take it out of the design, or turn it into a number or a few groups."
        + ByFrontEnd(
            " If your own model encodes it, declare it with .astype('category').", elsewhere=""
        ),
        column=name,
    )


def looks_coded(name: Hashable, values: Floats) -> bool:
    """Whether numbers stand for sites, people or other groups, so that their mean says nothing."""
    named = role_of(name) in ("person", "place", "nominal")
    if not named and not (values[0] > 100 or values[0] != values[0]):
        return False
    if not named and (values[:_HEAD] % 100 > _SITES_PER_HUNDRED).any():
        return False
    levels = np.unique(values[~np.isnan(values)])
    if len(levels) < 3 or (levels % 1 != 0).any():
        return False
    if named:
        return True
    # Sites are often numbered 101, 102, 201, and so on.
    numbered = (
        levels[0] > 100 and levels[0] % 100 == 1 and (levels % 100 <= _SITES_PER_HUNDRED).all()
    )
    years = 1900 < levels[0] < 2100
    return bool(
        numbered
        and not years
        and (levels % 100 > 0).all()
        and len(values) >= _ROWS_PER_SITE * len(levels)
    )


def _looks_dated(name: Hashable, values: Floats) -> bool:
    """Whether numbers are dates: as 20240131, or by name and as counts from a distant origin."""
    if values[0] < _SMALLEST_DATE:
        return False
    seen = values[:_HEAD][~np.isnan(values[:_HEAD])]
    if len(seen) < 5 or seen.min() < _SMALLEST_DATE:
        return False
    day, month = seen % 100, seen // 100 % 100
    digits = (seen > 19e6) & (seen < 21e6) & (day >= 1) & (day <= 31) & (month >= 1) & (month <= 12)
    return bool(digits.all()) or role_of(name) == "date"


def _respelled(name: Hashable, levels: list[Any]) -> list[TrialWarning]:
    """A message if two levels differ only in spaces or capitals. "Aa" and "aa" may be two."""
    spellings: dict[str, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        bare = " ".join(level.split())
        other = spellings.setdefault(bare.casefold() if len(bare) > 2 else bare, level)
        if other != level:
            problem = (
                f"Column {name!r} has levels that differ only in spaces or capitals"
                + Identifying(f" ({listing([other, level])})")
                + ", and each gets a term of its own."
            )
            return [Kind.INCONSISTENT.warning(problem, "Spell each level one way.", column=name)]
    return []


def not_measured(name: Hashable, values: Values, *, codes: bool = True) -> list[TrialWarning]:
    """A message if a column's values are dates or, unless waived, codes; or have odd levels."""
    remedy: Words
    if not isinstance(values, np.ndarray):
        levels, filled = len(values.categories), len(values)
        if levels < _LONE_LEVELS or levels <= filled / 2:
            return _respelled(name, values.categories.tolist())
        problem = f"Column {name!r} has {levels} levels for {filled} people."
        remedy = (
            "A term for each would fit noise; merge them, or take the column out of the design."
        )
    elif _looks_dated(name, values):
        problem = f"Column {name!r} seems to hold dates, which are being analysed as numbers."
        remedy = "Turn them into a length of time, such as days since the trial began."
    elif codes and looks_coded(name, values):
        levels = len(np.unique(values[~np.isnan(values)]))
        problem = (
            f"Column {name!r} holds {levels} whole numbers that look like codes, which a model "
            "would take for a measurement, with one slope."
        )
        remedy = "If they name groups, make them levels " + _AS_CATEGORY + "."
        if role_of(name) == "person":
            remedy = "If they name the participants, take the column out of the design."
    else:
        return []
    return [Kind.NOT_A_MEASUREMENT.warning(problem, remedy, column=name)]


def outcome_error(trial: Trial) -> InputError | None:
    """The error for a final outcome that the design lists as known before any treatment."""
    name, first = trial.outcome_names[-1], trial.design.stages[0]
    values = trial.columns[name] if name in first.covariates else None
    if not isinstance(values, np.ndarray) or not isinstance(name, str):
        return None
    seen = ~np.isnan(trial.y)
    if not np.array_equal(values[seen], trial.y[seen]):
        return None
    return Kind.LEAKAGE.error(
        f"The outcome {name!r} is also a covariate of stage {first.treatment!r}, which says that "
        "it was known before that treatment. Adjusting for it would hide every effect.",
        "Take it out of the covariates, or choose an outcome that was measured later.",
        column=name,
    )


def outcome_copies(trial: Trial) -> list[TrialWarning]:
    """A message if covariates give the final outcome away: recoded, or as a sum of several."""
    y, name = trial.y, trial.outcome_names[-1]
    stages = trial.design.stages
    stage_of = {column: k for k, stage in enumerate(stages) for column in stage.covariates}
    numeric = {}
    for column, values in trial.columns.items():
        if isinstance(values, np.ndarray):
            numeric[column] = values
        elif len(values.categories) <= _MAX_COMPARED_LEVELS:
            values = _level_means(values.codes, y)
        else:
            continue
        if _rises_with(values, y):
            k = stage_of.get(column)
            role = "the model" if k is None else f"stage {stages[k].treatment!r}"
            what = f"a copy of the outcome {name!r}: it puts everyone in the same order"
            problem = (
                f"Column {column!r}, a covariate of {role}, looks like "
                f"{'the outcome itself' if column == name else what}."
            )
            harm = "the effect of that stage" if k else "every effect"
            return [Kind.LEAKAGE.warning(problem, _remedy("it", harm), column=column)]
    terms = _exact_terms(numeric, y)
    if terms:
        problem = f"The covariates {listing(terms)} add up to the outcome {name!r}."
        return [Kind.LEAKAGE.warning(problem, _remedy("them", "the effects"))]
    return []


def _remedy(them: str, harm: str) -> str:
    return (
        f"Adjusting for {them} hides {harm}. Keep as covariates only what was known before the "
        "stage's treatment."
    )


def _level_means(codes: Ints, y: Floats) -> Floats:
    """Each person's level as a number: its mean outcome."""
    seen = ~np.isnan(y)
    totals = np.bincount(codes + 1, np.where(seen, y, 0))
    means = totals / np.maximum(np.bincount(codes + 1, seen), 1)
    means[0] = np.nan
    return means[codes + 1]


def _rises_with(x: Floats, y: Floats) -> bool:
    """Whether no two people are ordered one way by `x` and the other by `y`, or the reverse."""
    for i in range(min(3, len(x))):
        signs = (x[:_HEAD] - x[i]) * (y[:_HEAD] - y[i])
        if np.fmin.reduce(signs) < 0 < np.fmax.reduce(signs):
            return False
    both = ~(np.isnan(x) | np.isnan(y))
    x, y = x[both], y[both]
    if len(x) < _MIN_ORDERED_ROWS:
        return False
    for signed in x, -x:
        if _monotone(signed[:_HEAD], y[:_HEAD]) and _monotone(signed, y):
            # A coarse baseline close to the outcome keeps its order by chance in a small trial.
            counts = [np.unique(values, return_counts=True)[1] for values in (x, y)]
            if min(map(len, counts)) >= _CONTINUOUS_VALUES:
                return len(x) >= _CONTINUOUS_COPY_ROWS or bool(np.array_equal(x, y))
            recoded = len(np.unique(x + 1j * y)) == max(map(len, counts))
            uncommon = len(x) - max(count.max() for count in counts)
            return recoded and len(x) >= _COARSE_COPY_ROWS and uncommon >= _MIN_ORDERED_ROWS
    return False


def _monotone(x: Floats, y: Floats) -> bool:
    ordered = x[np.lexsort((x, y))]
    return bool((ordered[1:] >= ordered[:-1]).all())


def _exact_terms(columns: dict[Column, Floats], y: Floats) -> list[Column]:
    """The columns of which `y` is a linear function, as a baseline and a change score are."""
    if not 2 <= len(columns) <= _MAX_TERMS:
        return []
    table = np.array([*(values[:_HEAD] for values in columns.values()), y[:_HEAD]])
    table = table[:, ~np.isnan(table.sum(axis=0))]
    if table.shape[1] < len(columns) + _MIN_SPARE_ROWS:
        return []
    table -= table.sum(axis=1, keepdims=True) / table.shape[1]
    products = table @ table.T
    sizes = np.sqrt(products.diagonal())
    if sizes[-1] == 0 or not np.isfinite(sizes).all():
        return []
    sizes[sizes == 0] = 1
    products /= sizes * sizes[:, None]
    slopes = np.linalg.solve(products[:-1, :-1] + 1e-12 * np.eye(len(columns)), products[:-1, -1])
    unexplained = 1 - slopes @ products[:-1, -1]
    if unexplained > _ROUNDING_VARIANCE or len(pd.unique(table[-1])) < _CONTINUOUS_VALUES:
        return []
    terms = [
        column
        for column, slope in zip(columns, slopes, strict=True)
        if abs(slope) > _ROUNDING_SLOPE
    ]
    return terms if len(terms) > 1 else []
