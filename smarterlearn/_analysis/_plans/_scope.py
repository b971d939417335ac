"""How far an analysis reaches: its last visit, its last stage, and the groups within them."""

from dataclasses import dataclass

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._keys import Keys, at
from smarterlearn._analysis._spec import regime_names
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import Kind, listing, suggestion
from smarterlearn.inference import Comparison
from smarterlearn.trial import SMARTDesign, Stage, Trial, structure


@dataclass(frozen=True)
class Scope:
    """An outcome without its later visits, and the design without the stages that come after."""

    design: SMARTDesign
    outcome: Outcome


def check_scopes(parsed: ParsedPlan, design: SMARTDesign, *, visits_known: bool) -> None:
    """Refuse times that are not visits, and comparisons beyond an analysis's last stage.

    Until a file is read, an outcome with one column and no times may yet turn out to have visits.
    """
    for entry in parsed.analyses:
        outcome = parsed.outcomes[entry.outcome]
        if visits_known or outcome.times or (entry.at is None and entry.during is None):
            comparison_of(entry, scope_of(entry, outcome, design).design, design)


def scope_of(entry: AnalysisEntry, outcome: Outcome, design: SMARTDesign) -> Scope:
    keys = Keys({}, entry.field, None)
    for key, times in (("at", () if entry.at is None else (entry.at,)), ("during", entry.during)):
        for time in times or ():
            if not outcome.times:
                problem = f"The outcome {outcome.name!r} has no visits."
                raise keys.error(key, problem, "List their columns, and give their times.")
            if time not in outcome.times:
                remedy = f"The visits are at {listing(outcome.times, 20)}."
                raise keys.error(key, f"{time:g} is not the time of a visit.", remedy)
        if times:
            outcome = outcome.up_to(times[-1])
    return Scope(design_for(outcome, design), outcome)


def design_for(outcome: Outcome, design: SMARTDesign) -> SMARTDesign:
    """The design up to the last stage that can affect an outcome."""
    count = len(design.stages)
    if outcome.through is not None:
        count = structure.position(design, outcome.through) + 1
    later = (k for k in range(1, count) if _comes_after(design.stages[k], outcome))
    count = next(later, count)
    if count == len(design.stages):
        return design
    stages = design.stages[:count]
    return structure.replaced(design, stages=list(stages))


def _comes_after(stage: Stage, outcome: Outcome) -> bool:
    """Whether a stage starts at the outcome's last visit or later, or knows the outcome."""
    if outcome.censored:
        return False
    if outcome.columns[-1] in (*stage.covariates, *structure.tailoring(stage)):
        return True
    randomized = [branch for branch in structure.branches(stage) if branch.randomized]
    starts = [branch.start for branch in randomized if branch.start is not None]
    return bool(starts and outcome.times and outcome.times[-1] <= min(starts))


def comparison_of(
    entry: AnalysisEntry, design: SMARTDesign, whole: SMARTDesign, trial: Trial | None = None
) -> Comparison:
    """The groups and pairs of an analysis, on the `design` that was cut from the `whole`."""
    keys = Keys({}, (*entry.field, "compare"), None)
    if entry.stage is None:
        names = _regimes(keys, entry, design, whole)
        reference = None
        if entry.reference is not None:
            (reference,) = regime_names(design, [str(entry.reference)])
        with at(*entry.field, "reference"):
            return Comparison.of_regimes(names, reference=reference)
    if entry.stage not in [stage.treatment for stage in design.stages]:
        raise keys.error("stage", _beyond(entry, design), _COMPARE_EARLIER)
    with at(*entry.field, "compare"):
        Comparison.of_options(design, entry.stage, options=entry.options)
    with at(*entry.field, "reference"):
        return Comparison.of_options(
            design, entry.stage, trial, options=entry.options, reference=entry.reference
        )


_COMPARE_EARLIER = "Compare an earlier stage, or analyse a later visit."


def _beyond(entry: AnalysisEntry, design: SMARTDesign) -> str:
    last = design.stages[-1].treatment
    return f"Nothing after stage {last!r} can affect the outcome {entry.outcome!r} here."


def _regimes(
    keys: Keys, entry: AnalysisEntry, design: SMARTDesign, whole: SMARTDesign
) -> list[str]:
    with at(*keys.field, "regimes") if entry.regimes else at(*keys.field):
        embedded = list(structure.named_regimes(design))
        if entry.regimes is None:
            return embedded
        regimes = regime_names(design, entry.regimes)
    for name in regimes:
        if name not in embedded:
            problem = f"{name!r} is not one of the design's regimes: {listing(embedded)}."
            if len(design.stages) < len(whole.stages):
                raise keys.error("regimes", f"{_beyond(entry, design)} {problem}", _COMPARE_EARLIER)
            raise keys.error("regimes", problem, suggestion(name, embedded))
    if len(set(regimes)) < max(len(regimes), 2):
        raise keys.error("regimes", "A comparison needs two or more different regimes.")
    return regimes


def check_visits_for_summary(entry: AnalysisEntry, outcome: Outcome) -> None:
    if SUMMARIES[entry.summary].needs_visits and not outcome.repeated:
        problem = f"{entry.summary!r} needs an outcome with several visits."
        with at(*entry.field, "summary"):
            raise Kind.VISITS.error(problem, "List their columns, and give their times.")
