"""Which sections a report has, and in what order."""

from smarterlearn._messages import recorded
from smarterlearn.report import _curves, _describe, _diagnostics, _methods, _results, _sections
from smarterlearn.report._analysis import TrialAnalysis, run
from smarterlearn.report._blocks import Block, Sections, Text
from smarterlearn.report._entries import ROLES
from smarterlearn.report._prepare import Origin
from smarterlearn.report._recipes import design_step
from smarterlearn.report._steps import script
from smarterlearn.report._study import PlanFindings
from smarterlearn.report._text import as_text
from smarterlearn.report._wording import Word, without_rows


def main_tables(found: TrialAnalysis | PlanFindings, word: Word = without_rows) -> str:
    """The findings as text, for a terminal."""
    with recorded():  # Some sections read the data again, whose warnings are already listed.
        return as_text(_findings(found, word))


def sections(found: TrialAnalysis | PlanFindings, origin: Origin, word: Word) -> Sections:
    """A whole report."""
    with recorded():
        return _findings(found, word) | _appendices(found, origin, word)


def _findings(found: TrialAnalysis | PlanFindings, word: Word) -> Sections:
    if isinstance(found, PlanFindings):
        return _of_plan(found, word)
    plan = found.plan
    results = {"Survival": _curves.survival_section(found, word)} if found.survival else {}
    if not results:
        values = _sections.compared_regimes(found, "final", word)
        results["Regime values"] = values + _sections.main_effects(found, word)
    return {
        "Summary": _sections.summary_section(found),
        "Design": _describe.design_section(found),
        "Participant flow": _describe.flow_section(found, plan.design.stages[0].covariates, word),
        "Data checks": _describe.checks_section([found], found.warnings, word),
        **results,
        "Trajectories": _curves.trajectories_section(found, word),
        "Learned regime": _sections.learned_section(found, word),
    }


def _of_plan(study: PlanFindings, word: Word) -> Sections:
    entries, drawn = study.entries, set[object]()
    roles = {role: _results.role_section(study, role, word, drawn) for role in ROLES}
    flow = _describe.flow_section(
        study.lead,
        entries.baseline,
        word,
        everyone=study.everyone,
        kinds=entries.by_column("kind"),
        excluded=entries.excluded,
        lost=entries.lost,
    )
    return {
        "Summary": _results.summary_section(study),
        "Design": _describe.design_section(study.lead),
        "Participant flow": flow,
        **{_heading(study, role): blocks for role, blocks in roles.items()},
        "Subgroups": [b for result in study.planned for b in _results.subgroup_blocks(result)],
        "Learned regime": _sections.learned_section(study.learned, word) if study.learned else [],
        "Data checks": _describe.checks_section([*study.outcomes.values()], study.messages, word),
    }


def _heading(study: PlanFindings, role: str) -> str:
    several = sum(result.entry.role == role for result in study.planned) > 1
    return f"{role.capitalize()} {'analyses' if several else 'analysis'}"


def _appendices(found: TrialAnalysis | PlanFindings, origin: Origin, word: Word) -> Sections:
    plan: list[Block] = []
    if isinstance(found, PlanFindings):
        lead, shown = found.lead, found.shown
        notes = _diagnostics.notes_table({r.key: r.main.effect for r in found.planned}, word)
        diagnostics = [*_diagnostics.support_tables(found.planned[0].main.analysis), notes]
        methods = _methods.planned_methods(found)
        plan += [
            Text(f"SHA-256 of the plan: {found.plan.sha256}"),
            Text(found.plan.to_toml().rstrip(), "verbatim"),
        ]
    else:  # Older pickles kept no steps, but their plan gives the same ones again.
        lead, shown = found, found.shown or run(found.plan, found.data, found.trial, []).shown
        diagnostics, methods = _diagnostics.diagnostics(found, word), _methods.methods(found)
    source = script(design_step(lead.plan.design), origin.loading, shown)
    return {
        "Diagnostics": diagnostics,
        "Methods": methods,
        "Analysis plan": plan,
        "Reproducing this report": _methods.reproduction(
            source, lead.plan.random_state, origin.checksum
        ),
    }
