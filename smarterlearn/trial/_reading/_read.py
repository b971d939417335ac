"""The one way from a design and a user's table to checked arrays."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import InputError, Kind, Phrase, RowList, Words, listing
from smarterlearn._types import Column, Floats, Ints, Label, Mask, OutcomeLike, TableLike
from smarterlearn.trial._arrays import StageArrays, Trial, probability_table
from smarterlearn.trial._design._design import SMARTDesign, check_design
from smarterlearn.trial._design._stage import Stage
from smarterlearn.trial._reading._assignment import read_clusters, read_probabilities
from smarterlearn.trial._reading._columns import (
    BLANK,
    NAN,
    UNLISTED,
    Values,
    get_column,
    match_labels,
    read_covariate,
    read_outcome,
    unlisted_error,
)
from smarterlearn.trial._reading._frames import as_frame
from smarterlearn.trial._reading._intercurrent import (
    optional_blanks,
    read_reasons,
    reason_advice,
    with_stops,
)
from smarterlearn.trial._reading._partial import check_names
from smarterlearn.trial._screening._covariates import text_error
from smarterlearn.trial._screening._people import repeated_people

_READ_AS_MISSING = {"None", "NA", "N/A", "n/a", "NULL", "null", "NaN", "nan"}


class Faults(list[InputError]):
    """Every error of one reading, in the order found."""

    def __init__(self) -> None:
        super().__init__()
        #: The columns at fault, and whether each is unusable as a whole.
        self.columns: dict[Column, bool] = {}

    def add(self, error: InputError, *, whole: bool = False) -> None:
        """Record an error, unless it only follows from the column being unusable."""
        if not self.columns.get(error.column):
            self.append(error)
            self.columns[error.column] = whole


def read_trial(
    design: SMARTDesign,
    X: TableLike,
    y: OutcomeLike | None = None,
    *,
    visits: bool = False,
    extra: Iterable[Column] = (),
    partial: bool = False,
    faults: Faults | None = None,
) -> Trial:
    """Check a table against its design and return arrays. `X` and `y` are left as they are.

    Parameters
    ----------
    design, X, y
        As the estimators take them. Without `y`, anyone may have left after their first treatment.
    visits
        Whether `y` may have several columns. Its last one marks who finished the trial.
    extra
        Further columns to read, such as rewards or visit times.
    partial
        For prediction: absent columns count as blank, a history may stop anywhere, and
        enrichment, probabilities and clusters are not read.
    faults
        Collects the errors in place of raising the first. If there are any, the arrays hold
        stand-ins for the faulty cells and must not be analysed.
    """
    asked, design = design, check_design(design)._declared
    frame = as_frame(X)
    if len(frame) == 0:
        raise Kind.SHAPE.error("X has no rows (0 samples).", "Give one row per participant.")
    if partial:
        extra = list(extra)
        check_names(design, frame, extra)
    outcomes: Floats = np.empty((len(frame), 0))
    names: tuple[Any, ...] = ()
    if y is not None:
        outcomes, names = read_outcome(y, X, frame.index)
    if len(names) > 1 and not visits:
        raise Kind.SHAPE.error(
            f"y has {len(names)} columns ({listing(names)}), but this estimator takes one outcome.",
            "Pick one, or use WeightedReplicatedGEE for repeated measures.",
        )
    finished = ~np.isnan(outcomes[:, -1]) if names else np.zeros(len(frame), dtype=bool)
    reader = _Reader(design, frame, finished, partial, faults)
    roles = dict.fromkeys(extra, "named in the estimator's settings")
    for stage in design.stages:
        roles |= dict.fromkeys(stage.covariates, f"a covariate of stage {stage.treatment!r}")
        reader.add_stage(stage)
    columns = {name: reader.covariate(name, role) for name, role in roles.items()}
    cluster = None if partial or design.cluster is None else reader.clusters(design.cluster)
    stages = tuple(reader.stages)
    trial = Trial(design, frame.index, stages, reader.entry, columns, outcomes, names, cluster)
    if reader.reasons is not None:
        trial = replace(trial, reasons=reader.reasons)
        trial = with_stops(trial, reader.stopped_at, asked, partial=partial)
    if partial or faults:
        return trial
    doubt = repeated_people(frame, trial)
    if doubt is None:
        return trial
    if not isinstance(doubt, InputError):
        return replace(trial, cautions=(doubt,))
    reader._fail(doubt)
    return trial


def missed_decisions(design: SMARTDesign, X: TableLike) -> Mask:
    """People by stages: whose response or due treatment is blank, there or at an earlier stage.

    People with a reason are among them. No fault of the cells raises an error.
    """
    frame = as_frame(X)
    reader = _Reader(design._declared, frame, np.zeros(len(frame), dtype=bool), True, Faults())
    for stage in reader.design.stages:
        reader.add_stage(stage)
    return ~np.column_stack([arrays.passed for arrays in reader.stages])


class _Reader:
    """Follows everyone through the stages, one stage at a time."""

    def __init__(
        self,
        design: SMARTDesign,
        frame: pd.DataFrame,
        finished: Mask,
        partial: bool,
        faults: Faults | None,
    ) -> None:
        self.design, self.frame, self.finished, self.partial = design, frame, finished, partial
        self.faults = faults
        self.entry = self._entry()
        self.stages: list[StageArrays] = []
        self.reasons = self._reasons()
        #: The stage from which an intercurrent event leaves each person no choice, or -1.
        self.stopped_at = np.full(len(frame), -1)
        #: At the stage being read: whose blanks an intercurrent event would explain.
        self.excused = np.zeros(len(frame), dtype=bool)

    def _reasons(self) -> pd.Categorical | None:
        if self.design.intercurrent is None:
            return None
        return read_reasons(self.column(self.design.intercurrent, "the intercurrent events"))

    def column(self, name: Column, role: str) -> pd.Series:
        if not self.partial or name in self.frame.columns:
            try:
                return get_column(self.frame, name, role)
            except InputError as error:
                self._fail(error, whole=True)
        return pd.Series(np.nan, index=self.frame.index, name=name)

    def covariate(self, name: Column, role: str) -> Values:
        series = self.column(name, role)
        try:
            values = read_covariate(series)
            text = not isinstance(values, np.ndarray) and series.dtype != "category"
            if text and not self.partial:
                error = text_error(name, values)
                if error is not None:
                    raise error
            return values
        except InputError as fault:
            self._fail(fault, whole=True)
            return np.full(len(series), np.nan)

    def _fail(self, error: InputError, *, whole: bool = False) -> None:
        """Raise an error about a column, or record it so that the caller can read on."""
        if self.faults is None:
            raise error
        self.faults.add(error, whole=whole)

    def _refuse(self, kind: Kind, column: Column, problem: Words, remedy: Words) -> None:
        self._fail(kind.error(problem, remedy, column=column))

    def _rows(self, rows: Mask, preposition: str = "in") -> RowList:
        return RowList(self.frame.index[rows], preposition)

    def _entry(self) -> Ints:
        entry = np.zeros(len(self.frame), dtype=np.intp)
        for k, stage in enumerate(self.design.stages):
            if stage.enrichment is None or self.partial:
                continue
            series = self.column(stage.enrichment, f"who joined at stage {stage.treatment!r}")
            codes = match_labels(series, [False, True])
            if (codes == UNLISTED).any():
                self._fail(
                    unlisted_error(series, codes == UNLISTED, [True, False], " (or 1 and 0)")
                )
            if (codes == BLANK).any():
                self._refuse(
                    Kind.BLANK,
                    stage.enrichment,
                    f"Column {series.name!r} is blank " + self._rows(codes == BLANK) + ".",
                    f"It must be true for people who joined at stage {stage.treatment!r}, else "
                    "false.",
                )
            twice = (codes == 1) & (entry > 0)
            if twice.any():
                self._refuse(
                    Kind.INCONSISTENT,
                    stage.enrichment,
                    f"Column {series.name!r} marks "
                    + self._rows(twice, "")
                    + ", already marked as joining at an earlier stage.",
                    "Mark each person at the one stage where they joined.",
                )
            entry[codes == 1] = k
        return entry

    def add_stage(self, stage: Stage) -> None:
        k = len(self.stages)
        present = self.stages[-1].passed if k else np.ones(len(self.frame), dtype=bool)
        if stage._labels:
            series = self.column(stage.treatment, "a treatment")
            codes = match_labels(series, stage._labels)
        if k and self.reasons is not None:
            self.excused = present & (self.reasons.codes >= 0) & (self.entry <= k)
            if stage._labels:
                self.excused &= codes < 0
        history = self._history(stage, present)
        has_choice = np.array([*(b.randomized for b in stage._branches), False])[history]
        treatment = np.full(len(history), -1)
        probability = np.ones(len(history))
        if stage._labels:
            treatment = np.where(has_choice, codes, -1)
            probability = probability_table(stage)[history, np.maximum(treatment, -1)]
            refused = (treatment != BLANK) & (probability == 0)
            for b in dict.fromkeys(history[refused]):
                branch = stage._branches[b]
                where = f" when {stage._describe(branch)}" if branch.history else ""
                self._fail(unlisted_error(series, refused & (history == b), branch.labels, where))
            untreated = self._check_treated(stage, has_choice & (treatment == BLANK))
            if self.faults:
                treatment = self._stand_in(stage, history, treatment, refused | untreated)
                probability = probability_table(stage)[history, treatment]
            elif not self.partial:
                self._warn_if_treated(stage, (history < 0) & (codes >= 0))
        randomized = (treatment >= 0) & (self.entry <= k)
        if stage.probability is not None and not self.partial:
            chances = self.column(stage.probability, "the probability of the treatment received")
            probability = read_probabilities(chances, randomized, self._fail)
        probability = np.where(randomized, probability, 1.0)
        if self.excused.any():
            untreated = has_choice & (treatment < 0)
            unassessed = (history < 0) | optional_blanks(self.design, k)[history]
            stops = self.excused & (untreated | unassessed)
            self.stopped_at[stops] = k
            history, has_choice = np.where(stops, -1, history), has_choice & ~stops
        self.stages.append(StageArrays(history, has_choice, treatment, randomized, probability))

    def _warn_if_treated(self, stage: Stage, stray: Mask) -> None:
        """Warn of treatments that follow an incomplete history."""
        if stray.any():
            Kind.INCONSISTENT.warn(
                f"Column {stage.treatment!r} holds a treatment "
                + self._rows(stray)
                + ", but the history before it is incomplete.",
                "These people count as not having reached this stage; fill in their history "
                "if they were randomized.",
                column=stage.treatment,
            )

    def _stand_in(self, stage: Stage, history: Ints, treatment: Ints, faulty: Mask) -> Ints:
        """Treatments that let the later columns of faulty rows be checked, where that is sound."""
        if any(stage.treatment in later._tailoring for later in self.design.stages):
            return np.where(faulty, BLANK, treatment)
        return np.where(faulty, probability_table(stage).argmax(axis=1)[history], treatment)

    def _must_pass(self) -> list[tuple[Mask, str]]:
        """Who cannot have left at the stage being read, and why not."""
        k = len(self.stages)
        if self.partial:
            return []
        if k == 0:
            return [(np.ones(len(self.frame), dtype=bool), "everyone needs one at the first stage")]
        return [
            (
                self.finished & ~self.excused,
                "these people have an outcome, so they did not drop out",
            ),
            (self.entry > k, "these people joined later, and their earlier history must be known"),
        ]

    def _advice(self, rows: Mask) -> Words:
        """The remedy for those of these people who may have had an intercurrent event."""
        k = len(self.stages)
        if k == 0 or (self.entry[rows] > k).all():
            return ""
        return " " + reason_advice(self.design.intercurrent)

    def _check_treated(self, stage: Stage, untreated: Mask) -> Mask:
        """Refuse those among the untreated who cannot have left, and return them."""
        faulty = np.zeros_like(untreated)
        for needed, reason in self._must_pass():
            rows = untreated & needed & ~faulty
            if rows.any():
                faulty |= rows
                lost = [label for label in stage._labels if label in _READ_AS_MISSING]
                hint = ""
                if lost:
                    hint = (
                        f" pandas reads the label {lost[0]!r} as missing; smarterlearn.io keeps it."
                    )
                self._refuse(
                    Kind.BLANK,
                    stage.treatment,
                    Phrase(
                        "Column {!r} has no treatment{} {}, but {}.",
                        stage.treatment,
                        NAN,
                        self._rows(rows),
                        reason,
                    ),
                    f"Fill in one of {listing(stage._labels)}, or correct the design if they had "
                    f"no choice.{hint}" + self._advice(rows),
                )
        return faulty

    def _tailoring_codes(
        self, stage: Stage, column: Column, labels: list[Label], rows: Mask
    ) -> Ints:
        """A tailoring column as positions in `labels`, or `BLANK`."""
        for earlier, arrays in zip(self.design.stages, self.stages, strict=False):
            if column == earlier.treatment:
                # The design, not the column, says what those without a choice were given.
                fixed = [b.labels[0] if b.labels else None for b in earlier._branches]
                given, kept = (
                    np.array([labels.index(v) if v in labels else BLANK for v in [*values, None]])
                    for values in (earlier._labels, fixed)
                )
                return np.where(arrays.has_choice, given[arrays.treatment], kept[arrays.history])
        series = self.column(column, f"a tailoring column of stage {stage.treatment!r}")
        codes = match_labels(series, labels)
        unlisted = rows & (codes == UNLISTED)
        if unlisted.any():
            where = f" in the histories of stage {stage.treatment!r}"
            self._fail(unlisted_error(series, unlisted, labels, where))
        return codes

    def _history(self, stage: Stage, present: Mask) -> Ints:
        matches = [present] * len(stage._branches)
        blanks, sound = {}, present
        for j, column in enumerate(stage._tailoring):
            values = [branch.history[j] for branch in stage._branches]
            labels = [value for value in dict.fromkeys(values) if value is not None]
            codes = self._tailoring_codes(stage, column, labels, present)
            if self.faults:
                sound = sound & (codes != UNLISTED)
            wanted = [BLANK if value is None else labels.index(value) for value in values]
            matches = [match & (codes == code) for match, code in zip(matches, wanted, strict=True)]
            if all(column != earlier.treatment for earlier in self.design.stages):
                blanks[column] = codes == BLANK
        history = np.full(len(present), -1)
        for b, match in enumerate(matches):
            history += match * (b + 1)
        unmatched = sound & (history < 0)
        if unmatched.any():
            self._check_unmatched(stage, unmatched, blanks)
        return history

    def _check_unmatched(self, stage: Stage, unmatched: Mask, blanks: dict[Column, Mask]) -> None:
        """A history that matches none listed must be that of someone who left."""
        for column, blank in blanks.items():
            for needed, reason in self._must_pass():
                rows = unmatched & blank & needed
                if rows.any():
                    self._refuse(
                        Kind.BLANK,
                        column,
                        Phrase(
                            "Column {!r} is missing{} {}, but {}.",
                            column,
                            NAN,
                            self._rows(rows),
                            reason,
                        ),
                        f"It decides who is randomized at stage {stage.treatment!r}: fill it in."
                        + self._advice(rows),
                    )
        for blank in blanks.values():
            unmatched = unmatched & ~blank
        if unmatched.any():
            first = self.frame.iloc[int(unmatched.argmax())]
            found = ", ".join(f"{c} = {listing([first.get(c)])}" for c in stage._tailoring)
            self._refuse(
                Kind.UNLISTED_VALUE,
                stage.treatment,
                f"Stage {stage.treatment!r} does not list the history "
                + self._rows(unmatched, "of")
                + f" (the first has {found}).",
                "Correct the data, or add the history to the design.",
            )

    def clusters(self, column: Column) -> Ints:
        faulty = self.faults.columns if self.faults else {}
        stages = zip(self.design.stages, self.stages, strict=True)
        sound = [(stage, arrays) for stage, arrays in stages if stage.treatment not in faulty]
        return read_clusters(self.column(column, "the cluster"), sound, self._fail)
