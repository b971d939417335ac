"""Rows that are not separate people, judged by the columns that the design does not use."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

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
from smarterlearn.trial._screening._names import NameRole, role_of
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
#: An id has at least this many values, or it is a category. It needs more if its name is silent.
_MIN_NAMED_IDS, _MIN_UNNAMED_IDS = 5, 8
#: Rows of one person agree, but for slips of data entry: the least share that do, the most that
#: do not, and the number of slips in the first rows that clears a column.
_AGREEING_SHARE, _SLIP_SHARE, _SLIPS_AT_A_GLANCE = 0.9, 0.1, 3
#: An id with at least this share of distinct values has a few duplicates, and no row per visit.
_NEARLY_UNIQUE = 0.9
#: A table with a row per visit has at least this many rows for each person, on average.
_MIN_ROWS_PER_PERSON = 1.5
#: Each of several stacked imputations has at least this many people.
_MIN_PEOPLE_PER_COPY = 10
#: A numbering spans less than this multiple of its count, since few numbers are skipped.
_NUMBERING_SPAN = 1.2
#: Unequal groups are judged regular only if there are this many. It is enough that this share
#: has the full size, as people who attended every visit do.
_MIN_REGULAR_GROUPS, _FULL_SIZE_SHARE = 20, 0.4
#: Groups that share only their treatments are weaker evidence than copies, so the level is lower.
_LOG_GROUPED_LEVEL = 1.5 * LOG_STRICT

#: A column's own array, from numpy or pandas.
ColumnArray: TypeAlias = NDArray[Any] | ExtensionArray


def repeated_people(frame: pd.DataFrame, trial: Trial) -> InputError | TrialWarning | None:
    """What the table's other columns, and its index, show of people with several rows."""
    table = _SpareColumns(frame, trial)
    for name in table.named("imputation"):
        error = table.stacked(name)
        if error:
            return error
    for name, what, values in table.candidates():
        codes = table.repeating(values, role_of(name))
        if codes is None:
            continue
        message = _CandidateId(table, name, what, values, codes).verdict()
        if message:
            return message
    return None


def _codes(values: ColumnArray) -> Ints | None:
    """Codes from 0, and -1 for blanks; None for cells such as lists."""
    try:
        codes, levels = pd.factorize(values)
    except (TypeError, NotImplementedError):
        return None
    if values.dtype.kind in "OSU":
        for blank in np.flatnonzero(pd.array(levels == "").fillna(False)):
            codes = np.where(codes == blank, -1, codes)
    return codes


class _SpareColumns:
    """A user's table beside its checked arrays. Each summary is worked out only when needed."""

    def __init__(self, frame: pd.DataFrame, trial: Trial) -> None:
        self.frame, self.trial, self.arms = frame, trial, trial.stages[0].treatment
        self.first_arms = self.arms[:_GLANCE].tolist()
        used = {*structure.columns(trial.design), *trial.outcome_names}
        # A covariate may be an id, by mistake.
        used -= {name for name in trial.columns if role_of(name) == "person"}
        self.spare = [name for name in frame.columns.tolist() if name not in used]

    def named(self, *roles: NameRole | None) -> list[Any]:
        return [name for name in self.spare if role_of(name) in roles]

    def values(self, name: Hashable) -> ColumnArray | None:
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
            values = self.values(name)
            if values is not None:
                yield name, f"Column {name!r}", values
        if index.nlevels > 1 or not index.is_unique:
            for level, name in enumerate(index.names):
                if self.trial.cluster is None or role_of(name) == "person":
                    what = "The index" if name is None else f"The index {name!r}"
                    yield name, what, index.get_level_values(level).to_numpy()

    def repeating(self, values: ColumnArray, role: NameRole | None) -> Ints | None:
        """The codes of a column that repeats, unless it plainly names no people or clusters."""
        kind, person = values.dtype.kind, role == "person"
        if kind in "bmMc" or (not person and self._cleared_at_a_glance(values)):
            return None
        numeric = isinstance(values, np.ndarray) and kind in "iuf"
        fewest = _MIN_NAMED_IDS if person else _MIN_UNNAMED_IDS
        lengths = (_HEAD, len(values)) if len(values) > 2 * _HEAD else (len(values),)
        for rows in lengths:
            if numeric:
                ordered = np.sort(values[:rows])
                repeats = np.count_nonzero(ordered[1:] == ordered[:-1])
                if not repeats:
                    codes = None
                    continue
                if rows - repeats < fewest:
                    return None
            codes = _codes(values[:rows])
            if codes is None or codes.max() + 1 < _MIN_NAMED_IDS:
                return None
            first, arms = first_rows(codes + 1), self.arms[:rows]
            again = (first != np.arange(rows)) & (codes >= 0)
            count, strays = np.count_nonzero(again), np.count_nonzero(again & (arms != arms[first]))
            # A column that is named as an id may change arms, as long as it seldom repeats.
            if strays > _SLIP_SHARE * count and (not person or count > _SLIP_SHARE * rows):
                return None
            if not count:
                codes = None
        return codes

    def _cleared_at_a_glance(self, values: ColumnArray) -> bool:
        """Whether the first rows hold fractions, or values that both arms share."""
        seen: dict[Any, int] = {}
        strays = 0
        for value, arm in zip(values[:_GLANCE].tolist(), self.first_arms, strict=True):
            if isinstance(value, float) and value % 1 > 0:
                return True
            if isinstance(value, str | int | float) and value != "" and value == value:
                if seen.setdefault(value, arm) != arm:
                    strays += 1
                if strays == _SLIPS_AT_A_GLANCE:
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

    def stacked(self, name: Hashable) -> InputError | None:
        """The error for a column that numbers completed copies of one trial."""
        values = self.values(name)
        codes = None if values is None else _codes(values)
        if codes is None:
            return None
        copies, arms = codes.max() + 1, self.arms + 1
        if codes.min() < 0 or not 2 <= copies <= len(codes) / _MIN_PEOPLE_PER_COPY:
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


class _CandidateId:
    """A column that puts the rows in groups, which may be people."""

    def __init__(
        self, table: _SpareColumns, name: Hashable, what: str, values: ColumnArray, codes: Ints
    ) -> None:
        self.table, self.name, self.what, self.values, self.codes = table, name, what, values, codes
        self.filled = codes >= 0
        self.first = first_rows(codes + 1)
        self.repeats = (self.first != np.arange(len(codes))) & self.filled
        sizes = np.bincount(codes[self.filled])
        self.sizes, self.rows = sizes[sizes > 0], int(sizes.sum())

    def agree(self, values: Ints | Hashes) -> Mask:
        """The repeats that equal their group's first row."""
        return self.repeats & (values == values[self.first])

    def constant(self, values: Ints | Hashes) -> bool:
        """Whether `values` are the same within groups, slips aside."""
        return bool(self.agree(values).sum() >= _AGREEING_SHARE * self.repeats.sum())

    def log_chance(self, values: Ints | Hashes) -> float:
        """The log probability that the repeats which agree in `values` would do so at random."""
        codes = pd.factorize(values)[0]
        others = np.bincount(codes[self.filled]) - 1
        return float(np.log(others[codes[self.agree(values)]] / (self.rows - 1)).sum())

    def verdict(self) -> InputError | TrialWarning | None:
        groups, role, table = len(self.sizes), role_of(self.name), self.table
        if role == "person" and groups >= _NEARLY_UNIQUE * self.rows:
            return self._repeated()
        if groups < _MIN_NAMED_IDS or not self.constant(table.path):
            return None
        if role == "person":
            return self._per_visit() or self._repeated()
        if groups < _MIN_UNNAMED_IDS or self.sizes.max() > max(self.rows / 4, 2):
            return None
        if groups >= self.rows / 2 and self._copies():
            return self._repeated()
        if groups < 2 * (table.path.max() + 1) and role != "place":
            return None
        if self.log_chance(table.path) > _LOG_GROUPED_LEVEL:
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
                labels = np.ptp(numbers) < _NUMBERING_SPAN * len(self.sizes)
            if labels:
                return self.log_chance(table.whole) < LOG_LEVEL
        elif (
            not self.constant(table.history) or len(pd.unique(table.history)) < len(self.sizes) / 2
        ):
            return False
        only_names_paths = len(self.sizes) == table.path.max() + 1
        return not only_names_paths and self.log_chance(table.path) < LOG_STRICT

    def _regular(self) -> bool:
        """Whether the groups' sizes are more alike than those of a measurement's values."""
        sizes = self.sizes
        if sizes.min() == sizes.max():
            return True
        if len(sizes) < _MIN_REGULAR_GROUPS or sizes.mean() < _MIN_ROWS_PER_PERSON:
            return False
        underdispersed = sizes.var() < (sizes.mean() - 1) / 2
        return bool(underdispersed or np.mean(sizes == sizes.max()) >= _FULL_SIZE_SHARE)

    def _visit(self) -> Any:
        """A column, named like one of visits, that tells apart the rows of every group."""
        for name in self.table.named("visit"):
            values = self.table.values(name)
            codes = None if values is None else _codes(values)
            if codes is not None:
                pairs = (self.codes * (codes.max() + 2) + codes)[self.filled]
                if len(pd.unique(pairs)) == self.rows and codes.max() < self.rows / 2:
                    return name
        return None

    def _per_visit(self) -> InputError | None:
        if (
            self.table.trial.cluster is not None
            or len(self.sizes) > self.rows / _MIN_ROWS_PER_PERSON
        ):
            return None
        visit = self._visit()
        if visit is None:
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
