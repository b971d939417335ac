"""Opens a study: reads a plan's data, and finds all that is wrong with them."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from smarterlearn._analysis._naming import Naming
from smarterlearn._analysis._outcome import Outcome, check_outcome
from smarterlearn._analysis._outcome_types import type_from_values
from smarterlearn._analysis._plans._entries import ParsedPlan
from smarterlearn._analysis._plans._file import AnalysisPlan, parsed_plan
from smarterlearn._analysis._plans._keys import at, placed
from smarterlearn._analysis._plans._table import absent_columns, cleaned, entered, read_source
from smarterlearn._analysis._plans._timing import check_timing
from smarterlearn._analysis._sample import Sample, checked_table, with_outcomes
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import check_regime_count, declaring
from smarterlearn._analysis._study import Study
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._analysis._warnings import each_once, is_about_blanks
from smarterlearn._messages import InputError, Kind, TrialWarning, recorded
from smarterlearn._types import TableLike
from smarterlearn.io import FilePath
from smarterlearn.trial import SMARTDesign, Trial

#: Makes a plan's baseline table, so that its faults are found with the others.
Describe = Callable[[ParsedPlan, SMARTDesign, pd.DataFrame], object]


class OpenedStudy:
    """A study in which nothing is fitted yet. `problems` lists what stops it."""

    def __init__(self, plan: AnalysisPlan, data: TableLike | FilePath, describe: Describe) -> None:
        self.design = plan.design
        self.parsed, frame, origin, cautions = read_source(parsed_plan(plan), plan.design, data)
        self.recorder = ScriptRecorder(frame.copy())
        self.study = Study(
            everyone=frame, warnings=[*cautions], origin=origin, plan=plan, parsed=self.parsed
        )
        #: By the outcome's name.
        self.samples: dict[str, Sample] = {}
        check_timing(self.parsed, self.design)  # A long file's visits have their columns only now.
        self.problems = absent_columns(self.parsed, frame)
        if self.problems:
            return
        everyone = cleaned(self.recorder, self.parsed, self.design, self.problems)
        rows = entered(self.recorder, everyone, self.parsed.excluded)
        self.study.everyone = self.recorder.run(everyone)
        self._try_baseline_table(self.recorder.run(rows), describe)
        for outcome in self.parsed.outcomes.values():
            self._check(outcome, rows)
        self.study.samples = list(self.samples.values())
        self.problems = each_once(self.problems)

    def _try_baseline_table(self, table: pd.DataFrame, describe: Describe) -> None:
        if not self.parsed.baseline or checked_table(self.design, table, ()).problems:
            return
        with recorded(TrialWarning) as cautions:
            try:
                describe(self.parsed, self.design, table)
            except InputError as error:
                self.problems.append(placed(("baseline",), error))
        self.study.warnings += cautions

    def _check(self, outcome: Outcome, rows: Expression) -> None:
        entries = [entry for entry in self.parsed.analyses if entry.outcome == outcome.name]
        adjust = dict.fromkeys(column for entry in entries for column in entry.adjust)
        design = declaring(self.design, list(adjust))
        table = self.recorder.run(rows)
        checked = checked_table(design, table, outcome.columns, outcome.follow_up_columns)
        self.problems += checked.problems
        # A plan fills in blank baseline covariates, and does without later ones that have blanks.
        covariates = [column for stage in design.stages for column in stage.covariates]
        self.study.warnings += [m for m in checked.cautions if not is_about_blanks(m, covariates)]
        if checked.trial is None:
            return
        try:
            self.samples[str(outcome.name)] = self._sample(outcome, rows, checked.trial)
        except InputError as error:
            key = error.argument if error.argument in ("times", "total") else "columns"
            self.problems.append(placed((*self.parsed.field_of(outcome), key), error))

    def _sample(self, outcome: Outcome, rows: Expression, trial: Trial) -> Sample:
        outcome = replace(outcome, type=outcome.type or type_from_values(trial).name)
        table = with_outcomes(self.recorder.run(rows), trial)
        naming = Naming(self.parsed.codebook, outcome.time_unit)
        sample = Sample(self.design, outcome, rows, table, trial, naming)
        with at(*self.parsed.field_of(outcome), "type"):
            sample.outcome_type.check(trial)
        check_outcome(outcome, self.design)
        check_regime_count(self.design)
        for entry in self.parsed.analyses:
            over_time = entry.outcome == outcome.name and SUMMARIES[entry.summary].needs_visits
            if over_time and not outcome.repeated:
                problem = f"{entry.summary!r} needs an outcome with several visits."
                error = Kind.VISITS.error(problem, "List their columns, and give their times.")
                raise placed((*entry.field, "summary"), error)
        return sample
