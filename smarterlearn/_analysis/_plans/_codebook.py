"""The one table that all of a plan's analyses share, and what its codes mean.

Missing codes, categories and the words for codes are settled here, once. No analysis changes this
table: an outcome that needs other values makes a table of its own.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from math import inf
from typing import Any

import pandas as pd

from smarterlearn._analysis._plans._entries import ParsedPlan
from smarterlearn._analysis._plans._keys import at, placed
from smarterlearn._analysis._plans._source import covariate_columns, once_per_person
from smarterlearn._analysis._script._expression import Expression, assigned, named, pandas
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._messages import InputError, Kind, RowList, plain
from smarterlearn._types import Column, Label
from smarterlearn.io import Export
from smarterlearn.trial import Codebook, SMARTDesign, as_number, is_blank, read_numbers, structure


def spelling(value: object) -> float | str:
    """One form for -99, -99.0 and "-99", and for "UNK" and "unk "."""
    number = as_number(value)
    return Codebook.key(value).strip().casefold() if number is None else number


def values_of(series: pd.Series) -> list[Any]:
    """The distinct values of a column that are not blank."""
    return [plain(value) for value in series.unique() if not is_blank(value)]


class SharedTable:
    """Everyone's rows, read through the plan's ``[column]`` and the file's value labels."""

    def __init__(
        self,
        recorder: ScriptRecorder,
        parsed: ParsedPlan,
        design: SMARTDesign,
        export: Export,
    ) -> None:
        self.recorder, self._design, self._value_labels = recorder, design, export.value_labels
        self._export = export
        #: The plan, with each column's `levels` by the values that the table holds.
        self.parsed = replace(parsed, columns=self._with_file_words(parsed))
        self.codebook = self.parsed.codebook
        #: Values outside their range.
        self.problems: list[InputError] = []
        #: The columns of numbers that models take as categories.
        self.categories: set[str] = set()
        self.everyone = self._cleaned()
        #: The rows of those who were not only screened.
        self.data = self._entered()

    @property
    def frame(self) -> pd.DataFrame:
        return self.recorder.run(self.data)

    def matches(self, column: Column, code: Label, values: Iterable[Any]) -> list[Any]:
        """Which of a column's values a code of the plan stands for: as itself, or by its words."""
        values, wanted = list(values), spelling(code)
        found = [value for value in values if spelling(value) == wanted]
        if found:
            return found
        labels = self._value_labels.get(column)
        pairs = [] if labels is None else [*labels.words.items()]
        pairs += [(word, own) for own, word in pairs]
        pairs += [(word, own) for own, word in self.codebook.levels.get(column, {}).items()]
        meant = {spelling(other) for one, other in pairs if spelling(one) == wanted}
        return [value for value in values if spelling(value) in meant]

    def holds_words(self, column: Column) -> bool:
        """Whether a column's codes were read as their value labels."""
        return column in self._value_labels and self._value_labels[column].as_words

    def as_codes(self, column: Column) -> Expression:
        """A column as numbers, even if it is shared as categories or as its value labels."""
        if self.holds_words(column):
            codes = {word: code for code, word in self._value_labels[column].words.items()}
            return self.data[column].astype("object").map(codes)
        if column in self.categories:
            return self.data[column].astype("object").infer_objects()
        return self.data[column]

    def as_harm(self, column: Column) -> Expression:
        """A harm's column as indicators or counts. Codes that are called Yes and No mean that."""
        words = {
            v: self.codebook.level(column, v).casefold() for v in values_of(self.frame[column])
        }
        if words and set(words.values()) <= {"yes", "no"}:
            return (
                self.data[column]
                .astype("object")
                .map({v: int(w == "yes") for v, w in words.items()})
            )
        return self.as_codes(column)

    def subgroups(self, column: str) -> Expression:
        """A column as the groups that every table shows: cut, or merged where codes share words."""
        cuts = self.parsed.by_column("cuts").get(column)
        if cuts is not None:
            with at("column", column, "cuts"):
                read_numbers(self.recorder.run(self.as_codes(column)), f"Column {column!r}")
            numbers = self.as_codes(column).astype("float")
            return pandas.cut(numbers, [-inf, *cuts, inf], right=False, labels=_cut_labels(cuts))
        step, values = self.data[column], values_of(self.frame[column])
        first = {self.codebook.level(column, value): value for value in reversed(values)}
        if len(first) < len(values):
            merged = {value: first[self.codebook.level(column, value)] for value in values}
            return step.astype("object").map(merged).astype("category")
        if self.holds_words(column) and not isinstance(
            self.frame[column].dtype, pd.CategoricalDtype
        ):
            order = [word for word in self._value_labels[column].words.values() if word in values]
            if set(order) == set(values):
                return step.astype(pandas.CategoricalDtype(list(dict.fromkeys(order))))
        return step

    def _with_file_words(self, parsed: ParsedPlan) -> dict[str, dict[str, Any]]:
        columns = dict(parsed.columns)
        for name, label in self._export.variable_labels.items():
            if name in self._export.frame.columns:
                columns[str(name)] = {"label": label} | columns.get(str(name), {})
        for column, labels in self._value_labels.items():
            keys = columns.get(str(column), {})
            stated = {Codebook.key(code): name for code, name in keys.get("levels", {}).items()}
            words = {Codebook.key(code): word for code, word in labels.words.items()}
            if labels.as_words:
                levels = {words.get(code, code): name for code, name in stated.items()}
                levels |= {word: word for word in words.values() if word not in levels}
            elif parsed.read.get("value_labels") is False or len({*words.values()}) < len(words):
                continue
            else:
                levels = stated | {code: word for code, word in words.items() if code not in stated}
            columns[str(column)] = keys | {"levels": levels}
        return columns

    def _cleaned(self) -> Expression:
        data = self.recorder.data
        for column, visits in once_per_person(self._export).items():
            data = assigned(data, {column: data[visits].ffill(axis=1)[column]})
        frame = self.recorder.run(data)
        stages = self._design.stages
        modelled = {column for _, column in covariate_columns(self.parsed)}
        modelled |= {str(column) for stage in stages for column in stage.covariates}
        modelled -= {c for stage in stages for c in (stage.treatment, *structure.tailoring(stage))}
        changes = {}
        for column, keys in self.parsed.columns.items():
            if column not in frame.columns:
                continue
            step = start = data[column]
            step = self._without_missing_codes(step, column, keys.get("missing", ()))
            if "range" in keys:
                self._check_range(self.recorder.run(step), column, *keys["range"])
            if column in modelled and self._is_category(self.recorder.run(step), column, keys):
                step = step.astype("category")
                self.categories.add(column)
            if step is not start:
                changes[column] = step
        return named("cleaned", assigned(data, changes)) if changes else data

    def _without_missing_codes(
        self, step: Expression, column: str, codes: Iterable[Label]
    ) -> Expression:
        if not codes:
            return step
        series = self.recorder.run(step)
        values = values_of(series)
        found = [value for code in codes for value in self.matches(column, code, values)]
        if not found:
            return step
        step = step.mask(step.isin(found))
        rest = [value for value in values if value not in found]
        if isinstance(series.dtype, pd.CategoricalDtype):
            return step.cat.remove_unused_categories()
        if series.dtype.kind not in "biuf" and None not in map(as_number, rest):
            return pandas.to_numeric(step.astype("object"), errors="coerce")
        return step

    def _is_category(self, series: pd.Series, column: str, keys: dict[str, Any]) -> bool:
        """Whether the plan calls a column a category, or has words for three or more codes."""
        if isinstance(series.dtype, pd.CategoricalDtype) or self.holds_words(column):
            return False
        if "kind" in keys or "levels" not in keys:
            return keys.get("kind") == "category"
        values = values_of(series)
        return len(values) > 2 and all(self.codebook.name(column, value) for value in values)

    def _check_range(self, series: pd.Series, column: str, low: float, high: float) -> None:
        try:
            values = read_numbers(series, f"Column {column!r}")
            outside = (values < low) | (values > high)
            if outside.any():
                found = ", ".join(f"{value:g}" for value in pd.unique(values[outside])[:5])
                raise Kind.OUT_OF_RANGE.error(
                    f"Column {column!r} holds {found} "
                    + RowList(series.index[outside])
                    + f", outside its range of {low:g} to {high:g}.",
                    "Correct the data, or list codes for a missing value under its key 'missing'.",
                    column=column,
                )
        except InputError as error:
            self.problems.append(placed(("column", column, "range"), error))

    def _entered(self) -> Expression:
        column, everyone = self.parsed.excluded, self.everyone
        if column is None:
            return everyone
        from smarterlearn.plotting import screened_out

        frame = self.recorder.run(everyone)
        try:
            excluded = screened_out(frame, column, self.codebook)
        except InputError as error:
            raise placed(("flow", "excluded"), error) from None
        # The reasons themselves may be free text, so the script lists only the words for "none".
        none, reasons = list(frame[column][~excluded].dropna().unique()), everyone[column]
        if none:
            reasons = reasons.mask(reasons.isin(none))
        return named("entered", everyone[reasons.isna()])


def _cut_labels(cuts: list[float]) -> list[str]:
    between = [f"{low:g} to below {high:g}" for low, high in pairwise(cuts)]
    return [f"Below {cuts[0]:g}", *between, f"{cuts[-1]:g} and over"]
