"""Opens a study: reads a plan's data, makes each analysis's sample, and finds all that is wrong."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from smarterlearn._analysis._leavers import (
    early_leavers,
    reason_column,
    with_early_leavers,
    with_failures,
)
from smarterlearn._analysis._naming import Naming
from smarterlearn._analysis._outcome import Outcome, check_outcome
from smarterlearn._analysis._outcome_types import BINARY, type_from_values
from smarterlearn._analysis._plans._codebook import SharedTable
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._file import AnalysisPlan, parsed_plan
from smarterlearn._analysis._plans._keys import Field, at, placed
from smarterlearn._analysis._plans._own_table import OwnTable
from smarterlearn._analysis._plans._scope import (
    Scope,
    by_labels,
    check_scopes,
    check_visits_for_summary,
    design_for,
    scope_of,
)
from smarterlearn._analysis._plans._source import absent_columns, read_source
from smarterlearn._analysis._plans._strategies import apply_strategies
from smarterlearn._analysis._plans._timing import check_timing
from smarterlearn._analysis._sample import Sample, checked_table, outcome_numbers
from smarterlearn._analysis._script._expression import Expression, assigned, named
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import declaring
from smarterlearn._analysis._study import Study
from smarterlearn._analysis._warnings import each_once, is_about_blanks
from smarterlearn._messages import InputError, Kind, TrialWarning, counted, is_number, recorded
from smarterlearn._options import Strategy
from smarterlearn._types import TableLike
from smarterlearn.io import FilePath
from smarterlearn.trial import SMARTDesign, Trial, missing_codes, structure

#: Makes a plan's descriptive tables, so that their faults are found with the others.
Describe = Callable[[Study], object]


class _Refused(Exception):
    """A table's checks found problems, which are listed already."""


class OpenedStudy:
    """A study in which nothing is fitted yet. `problems` lists what stops it."""

    def __init__(self, plan: AnalysisPlan, data: TableLike | FilePath, describe: Describe) -> None:
        parsed = parsed_plan(plan)
        self.design = structure.replaced(plan.design, intercurrent=parsed.intercurrent)
        self.parsed, export, origin, cautions = read_source(parsed, self.design, data)
        self.recorder = ScriptRecorder(export.frame.copy())
        self.study = Study(
            design=self.design,
            everyone=export.frame,
            warnings=[*cautions],
            origin=origin,
            plan=plan,
            parsed=self.parsed,
        )
        #: By its place in the plan, each analysis's sample, and that of its cost if it has one.
        self.samples: dict[Field, Sample] = {}
        self.cost_samples: dict[Field, Sample] = {}
        check_timing(self.parsed, self.design)  # A long file's visits have their columns only now.
        self.problems = absent_columns(self.parsed, export.frame)
        if not self.problems:
            self.shared = SharedTable(self.recorder, self.parsed, self.design, export)
            with recorded(TrialWarning) as found:
                self._check(describe)
            self.study.warnings += found
        self.problems = each_once(self.problems)

    def _check(self, describe: Describe) -> None:
        shared, study = self.shared, self.study
        self.problems += shared.problems
        self.parsed = study.parsed = shared.parsed
        study.everyone, study.entered = self.recorder.run(shared.everyone), shared.frame
        harms = {c: shared.as_harm(c) for columns in self.parsed.harms.values() for c in columns}
        if harms:
            study.harms = self.recorder.run(assigned(shared.data, harms))
        checked = checked_table(self.design, shared.frame, ())
        self.problems += checked.problems
        if checked.trial is not None:
            with self._collecting():
                describe(study)
        types = {}
        for name, outcome in self.parsed.outcomes.items():
            with self._collecting():
                study.samples.append(self._as_recorded(outcome, checked.trial))
                types[name] = replace(outcome, type=study.samples[-1].outcome.type)
        if self.problems:
            return
        analyses = tuple(by_labels(e, self.design, shared.codebook) for e in self.parsed.analyses)
        self.parsed = replace(self.parsed, outcomes=types, analyses=analyses)
        with self._collecting():
            check_scopes(self.parsed, self.design, visits_known=True)
            for entry in self.parsed.analyses:
                with self._collecting():
                    self._make_samples(entry)

    @contextmanager
    def _collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems.append(error)
        except _Refused:
            pass

    def _as_recorded(self, outcome: Outcome, trial: Trial | None) -> Sample:
        """An outcome at all its visits, before any strategy, with its type settled."""
        field = self.parsed.field_of(outcome)
        own = OwnTable(self.shared, self.design, outcome)
        table, problems = outcome_numbers(self.recorder.run(own.data), own.outcome, self.design)
        self.problems += problems
        if problems or trial is None:
            raise _Refused
        values = table[list(own.outcome.columns)]
        if not outcome.censored:
            self.study.warnings += [
                m for c in values for m in missing_codes(c, values[c].to_numpy())
            ]
        if outcome.type is None and not outcome.total and set(values.stack().dropna()) == {1, 2}:
            problem = (
                f"The outcome {outcome.name!r} holds only 1 and 2, and either may be the event."
            )
            error = Kind.OUTCOME.error(
                problem, "Name its code with event_value.", column=outcome.columns[-1]
            )
            raise placed((*field, "columns"), error)
        own.outcome = replace(own.outcome, type=outcome.type or type_from_values(values).name)
        sample = self._sample(self.design, own, own.data, table, trial)
        with at(*field, "type"):
            sample.outcome_type.check(values)
        try:
            check_outcome(outcome, design_for(outcome, self.design))
        except InputError as error:
            key = error.argument if error.argument in ("times", "total") else "columns"
            raise placed((*field, key), error) from None
        self.study.warnings += sample.doubts_about_coding()
        return sample

    def _sample(
        self,
        design: SMARTDesign,
        own: OwnTable,
        data: Expression,
        table: pd.DataFrame,
        trial: Trial,
    ) -> Sample:
        naming = Naming(self.shared.codebook, own.outcome.time_unit)
        return Sample(
            design, own.outcome, data, table, trial, naming, own.coding, tuple(own.events)
        )

    def _make_samples(self, entry: AnalysisEntry) -> None:
        outcome = self.parsed.outcomes[entry.outcome]
        scope = scope_of(entry, outcome, self.design)
        check_visits_for_summary(entry, scope.outcome)
        if "failure" in (entry.missing, *entry.sensitivity) and outcome.type != BINARY.name:
            problem = (
                f"Only a binary outcome has a failure, and {outcome.name!r} is {outcome.type}."
            )
            key = "missing" if entry.missing == "failure" else "sensitivity"
            raise placed((*entry.field, key), Kind.OUTCOME.error(problem, "Choose another way."))
        self.samples[entry.field] = self._analysed(entry, scope, entry.strategies)
        if entry.cost is not None:
            cost = self.parsed.outcomes[entry.cost]
            # A composite value says how well someone did, and not what their care cost.
            strategies = {reason: s for reason, s in entry.strategies.items() if not is_number(s)}
            as_planned = entry_of_cost(self.parsed, entry)
            of_cost = Scope(design_for(cost, self.design), cost)
            self._check_same_groups(entry, scope, of_cost)
            self.cost_samples[entry.field] = self._analysed(as_planned, of_cost, strategies)

    def _check_same_groups(self, entry: AnalysisEntry, effect: Scope, cost: Scope) -> None:
        """Refuse a cost and an effect that reach different stages, unless the groups are alike."""
        first, last = sorted(len(scope.design.stages) for scope in (effect, cost))
        joiners = any(stage.enrichment for stage in self.design.stages[first:last])
        if first < last and (entry.stage is None or joiners):
            stages = [scope.design.stages[-1].treatment for scope in (effect, cost)]
            error = Kind.UNSUPPORTED.error(
                f"The effect reaches stage {stages[0]!r} and the cost stage {stages[1]!r}, so they "
                "are not about the same groups.",
                "Take both up to the same stage, with the outcomes' key through.",
            )
            raise placed((*entry.field, "cost"), error)

    def _analysed(
        self, entry: AnalysisEntry, scope: Scope, strategies: Mapping[str, Strategy | float]
    ) -> Sample:
        """The people and the outcome of one analysis."""
        design, own = scope.design, OwnTable(self.shared, scope.design, scope.outcome)
        apply_strategies(own, entry, strategies)
        data = self._without_later_joiners(own.data, design)
        table, _ = outcome_numbers(self.recorder.run(data), own.outcome, design)
        sample = self._sample(design, own, data, table, self._checked(entry, design, own, data))
        with at(*entry.field, "strategies"):
            sample.outcome_type.check(table[list(own.outcome.columns)])
        subgroups = {}
        for column in entry.subgroups:
            step = self.shared.subgroups(column)
            subgroups[column] = self._without_later_joiners(step, design)
        return replace(sample, subgroups=subgroups)

    def _without_later_joiners(self, step: Expression, design: SMARTDesign) -> Expression:
        """The rows of those who took part in a design that may have been cut short."""
        later = [s.enrichment for s in self.design.stages[len(design.stages) :] if s.enrichment]
        if not later:
            return step
        took_part = self.study.samples[0].trial.entry < len(design.stages)
        marks, frame = self.shared.data[list(dict.fromkeys(later))], self.shared.frame
        joined = {c: list(frame[c][~took_part].dropna().unique()) for c in later}
        joined = {
            c: [v for v in found if not frame[c][took_part].isin([v]).any()]
            for c, found in joined.items()
        }
        return step[named("took_part", marks.isin(joined).any(axis=1).eq(False))]

    def _checked(
        self, entry: AnalysisEntry, design: SMARTDesign, own: OwnTable, data: Expression
    ) -> Trial:
        """Check a table as the analysis's estimator will get it."""
        outcome = own.outcome
        if entry.missing == "failure":
            data = with_failures(data, design, outcome)
        if keeps_early_leavers(entry, outcome):
            count = len(early_leavers(design, self.recorder.run(data), outcome))
            if count:
                column = reason_column(design, self.recorder.run(data))
                data = with_early_leavers(self.recorder, data, design, outcome)
                design = structure.replaced(design, intercurrent=column)
            if count and entry.missing != "failure":
                _warn_of_early_leavers(count, outcome)
        table, _ = outcome_numbers(self.recorder.run(data), outcome, design)
        design = declaring(
            design,
            [
                c
                for c in entry.adjust
                if c not in structure.columns(design) and c not in outcome.columns[1:]
            ],
        )
        checked = checked_table(design, table, outcome.columns, outcome.follow_up_columns)
        self.problems += checked.problems
        # A plan fills in blank covariates.
        covariates = [column for stage in design.stages for column in stage.covariates]
        self.study.warnings += [m for m in checked.cautions if not is_about_blanks(m, covariates)]
        if checked.trial is None:
            raise _Refused
        return checked.trial


def entry_of_cost(parsed: ParsedPlan, entry: AnalysisEntry) -> AnalysisEntry:
    """The same comparison, for an analysis's cost at its last visit or in total."""
    # The effect's interim visits predict missing costs, also those after the one that is analysed.
    effect = parsed.outcomes[entry.outcome]
    visits = effect.columns[:-1] if effect.repeated else ()
    return replace(
        entry,
        summary="final",
        at=None,
        during=None,
        margin=None,
        scale="difference",
        missing="model" if entry.missing == "failure" else entry.missing,
        auxiliary=(*map(str, visits), *entry.auxiliary),
    )


def keeps_early_leavers(entry: AnalysisEntry, outcome: Outcome) -> bool:
    """Whether someone with the outcome counts although they lack a later response or treatment."""
    return not outcome.censored and (entry.stage is not None or entry.missing == "failure")


def _warn_of_early_leavers(count: int, outcome: Outcome) -> None:
    Kind.MISSING_DATA.warn(
        f"The outcome {outcome.name!r} is known for {counted(count, 'participant')} without a "
        "later response or treatment. They count as observed in the comparison of one stage.",
        "If no later stage can affect this outcome, say so with the outcome's key through. If an "
        "event kept them from going on, name its column under [flow] intercurrent.",
    )
