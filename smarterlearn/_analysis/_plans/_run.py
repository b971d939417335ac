"""Carries out a whole plan on a trial's data."""

from collections.abc import Callable
from dataclasses import replace

from smarterlearn._analysis._learning import learn
from smarterlearn._analysis._plans._compile import compile_entry, compile_learner
from smarterlearn._analysis._plans._entries import AnalysisEntry
from smarterlearn._analysis._plans._file import AnalysisPlan, parsed_plan
from smarterlearn._analysis._plans._keys import at
from smarterlearn._analysis._plans._samples import Describe, OpenedStudy
from smarterlearn._analysis._results import AnalysisResult
from smarterlearn._analysis._runner import Runner
from smarterlearn._analysis._script._expression import imported
from smarterlearn._analysis._script._recorder import ScriptRecorder
from smarterlearn._analysis._spec import Output
from smarterlearn._analysis._study import Study
from smarterlearn._analysis._warnings import each_once, one_error
from smarterlearn._messages import InputError, Kind, TrialWarning, recorded
from smarterlearn._types import TableLike
from smarterlearn.io import FilePath

#: Takes the number of steps done, their total, and a few words.
Progress = Callable[[int, int, str], object]

#: The outputs that only a report shows, and that cannot stop a plan.
_DIAGNOSTICS = (Output.ADJUSTMENT_GAIN, Output.SUPPORT)

_multitest = imported("statsmodels.stats.multitest", "multitest")


def run_analyses(
    plan: AnalysisPlan,
    data: TableLike | FilePath,
    describe: Describe,
    progress: Progress | None = None,
) -> Study:
    """Do the work of `run_plan`."""
    parsed, tell = parsed_plan(plan), progress or (lambda *_: None)
    total = 1 + len(parsed.analyses) + (0 if parsed.learner is None else 1)
    tell(0, total, "Checking the data")
    opened = OpenedStudy(plan, data, describe)
    if opened.problems:
        raise one_error(opened.problems)
    study, runner = opened.study, Runner(opened.recorder)
    with recorded(TrialWarning) as warnings:
        for done, entry in enumerate(opened.parsed.analyses, 1):
            tell(done, total, entry.title)
            study.results.append(_run_entry(runner, opened, entry))
        _adjust_by_holm(opened.recorder, [r for r in study.results if r.entry.shares_alpha])
        learner = compile_learner(opened.parsed, study.lead.spec)
        if learner is not None:
            tell(total - 1, total, "Learning a regime")
            study.learned = learn(runner, learner, study.lead.sample)
    # A plan that states the event's code has settled any doubt about it.
    stated = [outcome for outcome in parsed.outcomes.values() if outcome.event_value is not None]
    settled = [(Kind.OUTCOME, outcome.event) for outcome in stated]
    # A column that only predicts missing outcomes may well be close to the outcome.
    adjusted = {column for result in study.results for column in result.adjusted_for}
    predictors = {c for result in study.results for c in result.estimation.auxiliary or ()}
    settled += [(Kind.LEAKAGE, column) for column in predictors - adjusted]
    doubts = [
        w for w in warnings if not (isinstance(w, TrialWarning) and (w.kind, w.column) in settled)
    ]
    study.warnings = each_once([*study.warnings, *doubts])
    study.omissions, study.steps = runner.omissions, opened.recorder.steps
    tell(total, total, "Done")
    return study


def dry_run(
    plan: AnalysisPlan, data: TableLike | FilePath, describe: Describe
) -> tuple[Study, list[InputError]]:
    """The study as far as it was read, and all that would stop it. No result is kept."""
    opened = OpenedStudy(plan, data, describe)
    runner, problems = Runner(opened.recorder), list(opened.problems)
    # What a fit warns of can give an effect away, as "no events in this arm" would.
    with recorded():
        for entry in () if opened.problems else opened.parsed.analyses:
            try:
                _run_entry(runner, opened, entry, leave_out=_DIAGNOSTICS)
            except InputError as error:
                problems.append(error)
    opened.study.omissions = runner.omissions
    return opened.study, each_once(problems)


def _run_entry(
    runner: Runner, opened: OpenedStudy, entry: AnalysisEntry, leave_out: tuple[Output, ...] = ()
) -> AnalysisResult:
    sample = opened.samples[entry.field]
    with at(*entry.field):
        spec = compile_entry(opened.parsed, entry, sample, opened.cost_samples.get(entry.field))
        outputs = tuple(output for output in spec.outputs if output not in leave_out)
        return runner.run(replace(spec, outputs=outputs), sample)


def _adjust_by_holm(recorder: ScriptRecorder, family: list[AnalysisResult]) -> None:
    """Holm's (1979) p-values, if there are several analyses."""
    if len(family) > 1:
        recorder.comment("Holm's p-values of the primary analyses")
        step = _multitest.multipletests([result.p_step for result in family], method="holm")
        for result, p in zip(family, recorder.show(step[1]), strict=True):
            result.holm = float(p)
