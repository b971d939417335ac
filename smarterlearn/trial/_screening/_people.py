"""Rows that are not separate people, judged by the columns that the design does not use."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    InputError,
    Kind,
    Phrase,
    RowList,
    TrialWarning,
)
from smarterlearn._types import Ints, Mask
from smarterlearn.trial._arrays import Trial
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._screening._names import role_of
from smarterlearn.trial._screening._repeats import (
    LOG_LEVEL,
    LOG_STRICT,
    ONE_ROW_EACH,
    Hashes,
    baseline_columns,
    first_rows,
    row_hashes,
)

#: Of the columns whose names say nothing, only so many at each end of a table are tried as ids.
_EDGE_COLUMNS = 12
#: Most columns are cleared on their first few rows, and nearly all on their first thousands.
_GLANCE, _HEAD = 40, 2000


def repeated_people(frame: pd.DataFrame, trial: Trial) -> InputError | TrialWarning | None:
    """What the table's other columns, and its index, show of people with several rows."""
    table = _Table(frame, trial)
    for name in table.named("imputation"):
        if error := table.stacked(name):
            return error
    for name, what, values in table.candidates():
        if (codes := table.repeating(values, role_of(name))) is None:
            continue
        if message := _Key(table, name, what, values, codes).verdict():
            return message
    return None


def _codes(values: Any) -> Ints | None:
    """Codes from 0, and -1 for blanks; None for cells such as lists."""
    try:
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):
        return None
    if values.dtype.kind in "OSU":
        for blank in np.flatnonzero(pd.array(levels == "").fillna(False)):
            codes = np.where(codes == blank, -1, codes)
    return codes


class _Table:
    """A user's table beside its checked arrays. Each summary is worked out only when needed."""

    def __init__(self, frame: pd.DataFrame, trial: Trial) -> None:
        self.frame, self.trial, self.arms = frame, trial, trial.stages[0].treatment
        self.first_arms = self.arms[:_GLANCE].tolist()
        used = {*structure.columns(trial.design), *trial.outcome_names}
        # A covariate may be an id, by mistake.
        used -= {name for name in trial.columns if role_of(name) == "person"}
        self.spare = [name for name in frame.columns.tolist() if name not in used]

    def named(self, *roles: str | None) -> list[Any]:
        return [name for name in self.spare if role_of(name) in roles]

    def values(self, name: Any) -> Any:
        """A column's array; None if several columns have its name."""
        series = self.frame[name]
        if series.ndim > 1:
            return None
        return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array

    def candidates(self) -> Iterator[tuple[Any, str, Any]]:
        """What might say whose row it is, likeliest first: its name, in words, and its values."""
        index, others = self.frame.index, self.named(None, "nominal")
        if len(others) > 2 * _EDGE_COLUMNS:
            others = others[:_EDGE_COLUMNS] + others[-_EDGE_COLUMNS:]
        others = [] if self.trial.cluster is not None else self.named("place") + others
        for name in self.named("person") + others:
            if (values := self.values(name)) is not None:
                yield name, f"Column {name!r}", values
        if index.nlevels > 1 or not index.is_unique:
            for level, name in enumerate(index.names):
                if self.trial.cluster is None or role_of(name) == "person":
                    what = "The index" if name is None else f"The index {name!r}"
                    yield name, what, index.get_level_values(level).to_numpy()

    def repeating(self, values: Any, role: str | None) -> Ints | None:
        """The codes of a column that repeats, unless it plainly names no people or clusters."""
        kind, person = values.dtype.kind, role == "person"
        if kind in "bmMc" or (not person and self._cleared_at_a_glance(values)):
            return None
        numeric = isinstance(values, np.ndarray) and kind in "iuf"
        for rows in (_HEAD, len(values)) if len(values) > 2 * _HEAD else (len(values),):
            if numeric:
                ordered = np.sort(values[:rows])
                if not (repeats := np.count_nonzero(ordered[1:] == ordered[:-1])):
                    codes = None
                    continue
                if rows - repeats < 5 + 3 * (not person):
                    return None
            if (codes := _codes(values[:rows])) is None or codes.max() < 4:
                return None
            first, arms = first_rows(codes + 1), self.arms[:rows]
            again = (first != np.arange(rows)) & (codes >= 0)
            count, strays = np.count_nonzero(again), np.count_nonzero(again & (arms != arms[first]))
            if strays > count / 10 and (not person or count > rows / 10):
                return None
            codes = codes if count else None
        return codes

    def _cleared_at_a_glance(self, values: Any) -> bool:
        """Whether the first rows hold fractions, or values that both arms share."""
        seen: dict[Any, int] = {}
        strays = 0
        for value, arm in zip(values[:_GLANCE].tolist(), self.first_arms, strict=True):
            if isinstance(value, float) and value % 1 > 0:
                return True
            if isinstance(value, str | int | float) and value != "" and value == value:
                strays += seen.setdefault(value, arm) != arm
                if strays == 3:
                    return True
        return False

    @cached_property
    def path(self) -> Ints:
        return self.trial.path_codes()

    @cached_property
    def history(self) -> Hashes:
        return row_hashes(baseline_columns(self.trial), self.path)

    @cached_property
    def whole(self) -> Hashes:
        return row_hashes([*self.trial.columns.values(), *self.trial.outcomes.T], self.path)

    def stacked(self, name: Any) -> InputError | None:
        """The error for a column that numbers completed copies of one trial."""
        values = self.values(name)
        if values is None or (codes := _codes(values)) is None:
            return None
        copies, arms = codes.max() + 1, self.arms + 1
        if codes.min() < 0 or not 2 <= copies <= len(codes) / 10:
            return None
        options = arms.max() + 1
        counts = np.bincount(codes * options + arms, minlength=copies * options).reshape(copies, -1)
        if (counts != counts[0]).any() or (
            copies == 2 and (arms[codes == 0] != arms[codes == 1]).any()
        ):
            return None
        return Kind.DUPLICATE_ROWS.error(
            f"Column {name!r} numbers {copies} copies of {counts[0].sum()} people, as in a file of "
            "stacked imputations. Analysed together they would count as that many more people.",
            "Keep the original data, with their blanks, and "
            + ByFrontEnd(
                "use smarterlearn.impute.MultipleImputation",
                elsewhere="have the analysis impute them",
            )
            + ".",
            column=name,
        )


class _Key:
    """A column that puts the rows in groups, which may be people."""

    def __init__(self, table: _Table, name: Any, what: str, values: Any, codes: Ints) -> None:
        self.table, self.name, self.what, self.values, self.codes = table, name, what, values, codes
        self.filled = codes >= 0
        self.first = first_rows(codes + 1)
        self.repeats = (self.first != np.arange(len(codes))) & self.filled
        sizes = np.bincount(codes[self.filled])
        self.sizes, self.rows = sizes[sizes > 0], int(sizes.sum())

    def agree(self, values: Any) -> Mask:
        """The repeats that equal their group's first row."""
        return self.repeats & (values == values[self.first])

    def constant(self, values: Any) -> bool:
        return bool(self.agree(values).sum() >= 0.9 * self.repeats.sum())

    def log_chance(self, values: Any) -> float:
        """That the repeats which agree in `values` would do so with rows drawn at random."""
        codes = pd.factorize(values)[0]
        others = np.bincount(codes[self.filled]) - 1
        return float(np.log(others[codes[self.agree(values)]] / (self.rows - 1)).sum())

    def verdict(self) -> InputError | TrialWarning | None:
        groups, role, table = len(self.sizes), role_of(self.name), self.table
        if role == "person" and groups >= 0.9 * self.rows:
            return self._repeated()
        if groups < 5 or not self.constant(table.path):
            return None
        if role == "person":
            return self._per_visit() or self._repeated()
        if groups < 8 or self.sizes.max() > max(self.rows / 4, 2):
            return None
        if groups >= self.rows / 2 and self._copies():
            return self._repeated()
        if groups < 2 * (table.path.max() + 1) and role != "place":
            return None
        if self.log_chance(table.path) > 1.5 * LOG_STRICT:
            return None
        return self._grouped() if role == "place" or self._regular() or self._visit() else None

    def _copies(self) -> bool:
        """Whether a column that mostly differs between rows repeats only with the person."""
        table, values = self.table, self.values
        if self.constant(table.whole):
            # Text, or a numbering with few gaps, cannot be the outcome under another name.
            labels = values.dtype.kind not in "iuf"
            if not labels:
                numbers = np.asarray(values[self.filled], dtype=float)
                labels = np.ptp(numbers) < 1.2 * len(self.sizes)
            if labels:
                return self.log_chance(table.whole) < LOG_LEVEL
        elif (
            not self.constant(table.history) or len(pd.unique(table.history)) < len(self.sizes) / 2
        ):
            return False
        return self.log_chance(table.path) < LOG_STRICT

    def _regular(self) -> bool:
        """Whether the groups' sizes are more alike than those of a measurement's values."""
        sizes = self.sizes
        if sizes.min() == sizes.max():
            return True
        if len(sizes) < 20 or sizes.mean() < 1.5:
            return False
        return bool(sizes.var() < (sizes.mean() - 1) / 2 or np.mean(sizes == sizes.max()) >= 0.4)

    def _visit(self) -> Any:
        """A column, named like one of visits, that tells apart the rows of every group."""
        for name in self.table.named("visit"):
            values = self.table.values(name)
            if values is not None and (codes := _codes(values)) is not None:
                pairs = (self.codes * (codes.max() + 2) + codes)[self.filled]
                if len(pd.unique(pairs)) == self.rows and codes.max() < self.rows / 2:
                    return name
        return None

    def _per_visit(self) -> InputError | None:
        if self.table.trial.cluster is not None or len(self.sizes) > self.rows / 1.5:
            return None
        if (visit := self._visit()) is None:
            return None
        keys = Argument("participant", self.name), Argument("visit", visit)
        return Kind.DUPLICATE_ROWS.error(
            f"{self.what} names {len(self.sizes)} people in {self.rows} rows, one for each "
            f"{visit!r}. With a row per visit, each visit would count as another participant.",
            ByFrontEnd(
                Phrase("Make it a row per participant with to_wide(data, {}, {}, ...).", *keys),
                elsewhere=Phrase("Set {} and {}.", *keys),
            ),
            column=self.name,
        )

    def _repeated(self) -> TrialWarning:
        problem = Phrase(
            "{} repeats {} of its values, so {} rows look like {} people (first {}).",
            self.what,
            np.count_nonzero(self.repeats),
            self.rows,
            len(self.sizes),
            RowList(self.table.trial.index[self.repeats][:1]),
        )
        return Kind.DUPLICATE_ROWS.warning(problem, ONE_ROW_EACH, column=self.name)

    def _grouped(self) -> TrialWarning:
        problem = (
            f"{self.what} puts {self.rows} rows in {len(self.sizes)} groups whose rows share their "
            "treatments, so the rows were not randomized one by one."
        )
        remedy = ONE_ROW_EACH + " If the groups were randomized, name them as the design's cluster."
        return Kind.DUPLICATE_ROWS.warning(problem, remedy, column=self.name)
