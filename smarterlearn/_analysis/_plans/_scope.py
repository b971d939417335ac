"""How far an analysis reaches: its last visit, its last stage, and the groups within them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from smarterlearn._analysis._naming import Naming
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._keys import Keys, at
from smarterlearn._analysis._spec import has_few_regimes, regime_names
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import Kind, listing, suggestion
from smarterlearn.inference import Comparison
from smarterlearn.trial import Codebook, SMARTDesign, Stage, Trial, structure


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
        entry = by_labels(entry, design, parsed.codebook)
        if not visits_known and _may_be_value_labels(entry, design):
            entry = replace(entry, options=None, reference=None)
        if visits_known or outcome.times or (entry.at is None and entry.during is None):
            comparison_of(entry, scope_of(entry, outcome, design).design, design)


def by_labels(entry: AnalysisEntry, design: SMARTDesign, codebook: Codebook) -> AnalysisEntry:
    """An analysis with the design's labels, where it names options by their words."""
    if entry.stage is None:
        regimes = (
            {} if entry.reference is None and entry.regimes is None else _by_words(design, codebook)
        )
        named = entry.regimes and tuple(regimes.get(name, name) for name in entry.regimes)
        return replace(
            entry, regimes=named, reference=regimes.get(entry.reference, entry.reference)
        )
    labels = structure.labels(design.stages[structure.position(design, entry.stage)])
    words: dict[Any, Any] = {codebook.level(entry.stage, label): label for label in labels}
    words |= {label: label for label in labels}

    def resolved(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: resolved(group) for name, group in value.items()}
        return (
            list(map(resolved, value))
            if isinstance(value, list | tuple)
            else words.get(value, value)
        )

    is_group = isinstance(entry.options, Mapping) and entry.reference in entry.options
    reference = entry.reference if is_group else resolved(entry.reference)
    return replace(entry, options=resolved(entry.options), reference=reference)


def _by_words(design: SMARTDesign, codebook: Codebook) -> dict[Any, str]:
    """The regimes' names, by the words that a report has for them."""
    if not has_few_regimes(design):
        return {}
    names = Naming(codebook).regimes(design)
    return {words: name for name, words in names.items() if words not in names}


def _may_be_value_labels(entry: AnalysisEntry, design: SMARTDesign) -> bool:
    """Whether a stage with numbered options is given words, which a file may yet explain."""
    if entry.stage is None:
        return False
    labels = structure.labels(design.stages[structure.position(design, entry.stage)])
    options: Any = entry.options or ()
    if isinstance(options, Mapping):
        options = [
            o for group in options.values() for o in (group if isinstance(group, list) else [group])
        ]
    has_words = any(isinstance(option, str) for option in (*options, entry.reference))
    return has_words and not any(isinstance(label, str) for label in labels)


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
