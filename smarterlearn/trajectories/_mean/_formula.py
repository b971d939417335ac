"""A trajectory written by the user, in time, the regime's choices and baseline columns."""

import re
from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, Kind, listing
from smarterlearn._models import Formula
from smarterlearn._types import Column, Floats, Ints
from smarterlearn.trajectories._mean._choices import RegimeChoices
from smarterlearn.trajectories._mean._schedule import Schedule

_USER = "The formula"
#: A column is a category of time if moving a visit by `_NUDGE` of the last one's time changes it
#: by `_JUMP` of its largest value. No continuous curve in use is a billion times that steep.
_NUDGE = 1e-12
_JUMP = 1e-3


@lru_cache(maxsize=32)
def _variables(text: str) -> tuple[str, ...]:
    return Formula(text, _USER, offsets=True).variables


def offset_names(text: str) -> tuple[str, ...]:
    """The names that a formula's offsets read."""
    return Formula(text, _USER, offsets=True).offset_variables


def baseline_names(
    text: str, choices: RegimeChoices, timed: bool, declared: Collection[Column]
) -> list[str]:
    """The names in a formula that stand for columns of X."""
    names = _variables(text) if isinstance(text, str) else Formula(text, _USER).variables
    factors = {factor.name for factor in choices.factors}
    taken = {*map(str, declared), *factors}
    for name in names:
        split = [f.name for f in choices.factors if str(f.stage.treatment) == name != f.name]
        if split:
            raise Kind.FORMULA.error(
                f"The formula uses {name!r}, but a regime makes several choices at that stage.",
                f"Name them by history: {listing(split)}.",
            )
        if name in taken and (name == "regime" or (name == "time" and timed)):
            raise Kind.FORMULA.error(
                f"In the formula, {name!r} could be the model's own {name} or your column of that "
                "name.",
                "Rename the column.",
                column=name,
            )
        if name == "time" and not timed and name not in taken:
            raise Kind.FORMULA.error(
                "The formula uses 'time', but times is None.", "Give the visit times."
            )
    own = {"regime", *(["time"] if timed else []), *factors, *_coded(choices)}
    return [name for name in names if name not in own]


def _coded(choices: RegimeChoices) -> dict[str, Floats]:
    return {name: column for factor in choices.factors for name, column in factor.columns.items()}


def _expand(text: str, choices: RegimeChoices) -> str:
    """Write each choice among three or more options as the sum of its columns."""
    from formulaic.parser.algos.tokenize import tokenize

    several = {f.name: list(f.columns) for f in choices.factors if list(f.columns) != [f.name]}
    for token in reversed(list(tokenize(text))):
        if token.kind is token.Kind.NAME and token.token in several:
            start = token.source_start or 0
            end = start + len(token.token) + (2 if text[start] == "`" else 0)
            columns = " + ".join(f"`{name}`" for name in several[token.token])
            text = f"{text[:start]}({columns}){text[end:]}"
    return text


class FormulaCurve:
    """The columns of a formula, for any regime, time and person."""

    #: The degree is not known, so integrals check their own accuracy.
    degree = None

    def __init__(
        self,
        text: str,
        choices: RegimeChoices,
        schedule: Schedule,
        baseline: pd.DataFrame,
        times: Floats,
    ) -> None:
        self._formula = Formula(_expand(text, choices), _USER, offsets=True)
        self._schedule, self._count = schedule, len(choices.names)
        by_regime: dict[str, Any] = {
            factor.name: pd.Categorical([str(label) for label in factor.labels])
            if any(isinstance(label, str) for label in factor.labels)
            else np.array([label or 0 for label in factor.labels], dtype=float)
            for factor in choices.factors
        }
        by_regime |= {"regime": pd.Categorical(choices.names, choices.names), **_coded(choices)}
        self._by_regime = {k: v for k, v in by_regime.items() if k in self._formula.variables}
        self.personal = baseline.shape[1] > 0
        self._example = baseline.iloc[:1]
        # Levels, and transforms such as center(), are fixed on each participant counted once.
        if self.personal or len(times) > 1:
            rows = np.arange(max(len(baseline), self._count)) % len(baseline)
            regimes = (np.arange(len(rows)) % self._count)[:, None]
            frame = self._frame(regimes, times[rows % len(times)], baseline.iloc[rows])
            self._formula.fit_transform(frame)
            self._grid = None
        else:
            grid = self._formula.fit_transform(self._frame(self._every, times, None))
            self._grid = grid.reshape(self._count, times.shape[1], -1)
        self.names = self._formula.names
        if not self.names:
            raise Kind.FORMULA.error(
                f"The formula, {text!r}, has no terms.", "Write '1' for a constant."
            )
        # A formula's corners are mostly at numbers that are written in it.
        numbers = map(float, re.findall(r"(?<![\w.])\d+\.?\d*", text))
        self.joins = sorted({*numbers, *choices.starts, *schedule.nominal.tolist()})

    @property
    def _every(self) -> Ints:
        return np.arange(self._count)[None]

    def _frame(self, regimes: Ints, times: Floats, baseline: pd.DataFrame | None) -> pd.DataFrame:
        shape = *regimes.shape, times.shape[1]
        picks = np.repeat(regimes.ravel(), shape[2])
        columns = {name: values[picks] for name, values in self._by_regime.items()}
        columns["time"] = np.broadcast_to(times[:, None], shape).ravel()
        if baseline is None:
            return pd.DataFrame(columns, copy=False)
        rows = np.repeat(np.arange(len(baseline)), shape[1] * shape[2])
        own = {str(name): column.array[rows] for name, column in baseline.items()}
        return pd.DataFrame(columns | own, index=baseline.index[rows], copy=False)

    def matrix(self, regimes: Ints, times: Floats, baseline: pd.DataFrame | None = None) -> Floats:
        """People by copies by visits by columns, from each copy's regime and the visit times."""
        if self._grid is not None and np.array_equal(times, self._schedule.nominal[None]):
            return self._grid[regimes]
        if baseline is None and self.personal:
            baseline = self._example
        values = self._formula.transform(self._frame(regimes, times, baseline))
        return values.reshape(*regimes.shape, times.shape[1], -1)

    def grid(self, times: Floats) -> Floats:
        """Regimes by times by columns."""
        return self.matrix(self._every, times)[0]

    def offset(
        self, regimes: Ints, times: Floats, baseline: pd.DataFrame | None = None
    ) -> Floats | None:
        """People by copies by visits: the sum of the ``offset(...)`` terms, if there are any."""
        if not self._formula.has_offset:
            return None
        if baseline is None and self.personal:
            baseline = self._example
        values = self._formula.offset(self._frame(regimes, times, baseline))
        return values.reshape(*regimes.shape, times.shape[1])

    @property
    def text(self) -> str:
        return self._formula.text

    @property
    def reads_time(self) -> bool:
        return "time" in self._formula.variables

    @property
    def offset_variables(self) -> tuple[str, ...]:
        return self._formula.offset_variables

    @property
    def term_variables(self) -> list[str]:
        """The names that the terms with coefficients read."""
        formula, every = self._formula, len(self.names)
        return [
            name
            for name in formula.variables
            if name not in formula.offset_variables
            or len(formula.positions_reading_only({*formula.variables} - {name})) < every
        ]

    @cached_property
    def by_visit(self) -> bool:
        """Whether the formula treats visits as categories, as C(time) or I(time == 2) do."""
        visits = self._schedule.nominal
        if len(visits) == 1:
            return True
        step = _NUDGE * np.abs(visits).max()
        before, after = np.r_[visits[0] + step, visits[1:] - step], visits + step
        after[-1] = before[-1]
        try:
            at, left, right = (
                self.matrix(self._every, t[None])[0] for t in (visits, before, after)
            )
        except InputError:
            return True
        jump = _JUMP * np.abs(at).max(axis=(0, 1))
        return bool(((np.abs(at - left) > jump) & (np.abs(at - right) > jump)).any())
