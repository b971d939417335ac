"""Which sections a report has, and in what order."""

from smarterlearn._analysis import Origin, ParsedPlan, Study, design_step, present, script
from smarterlearn._messages import recorded
from smarterlearn._options import ROLE, Role
from smarterlearn.report._blocks import Block, Sections, Text
from smarterlearn.report._sections import (
    _curves,
    _describe,
    _diagnostics,
    _learned,
    _methods,
    _observed,
    _planned,
    _regimes,
    _subgroups,
    _summary,
)
from smarterlearn.report._wording import Word

#: The sections that Word gets as a file of their own.
SUPPLEMENT = ("Diagnostics", "Analysis plan", "Reproducing this report")


def findings(study: Study, word: Word) -> Sections:
    """A report without its appendices."""
    with recorded():  # Some sections read the data again, whose warnings are already listed.
        if study.parsed is None:
            return _of_one_outcome(study, word)
        return _of_plan(study, study.parsed, word)


def sections(study: Study, origin: Origin, word: Word) -> Sections:
    """A whole report."""
    with recorded():
        return findings(study, word) | _appendices(study, origin, word)


def _of_one_outcome(study: Study, word: Word) -> Sections:
    lead = study.lead
    if lead.survival_table is None:
        heading, blocks = "Regime values", _regimes.compared_regimes(lead, word)
    else:
        heading, blocks = "Survival", _curves.survival_section(study, word)
    return {
        "Summary": _summary.of_one_outcome(study),
        "Design": _describe.design_section(study, present(study.settings).described_regimes),
        "Participant flow": _describe.flow_section(study, word),
        "Data checks": _describe.checks_section(study.warnings, word)
        + _observed.observed_tables(study.samples),
        heading: blocks + _regimes.main_effects(study, word),
        "Trajectories": _curves.trajectories_section(study, word),
        "Learned regime": _learned.learned_section(study.learned, word),
    }


def _of_plan(study: Study, parsed: ParsedPlan, word: Word) -> Sections:
    drawn: set[object] = set()
    roles: tuple[Role, ...] = ROLE.choices  # type: ignore[assignment]
    return {
        "Summary": _summary.of_plan(study),
        "Design": _describe.design_section(study),
        "Participant flow": _describe.flow_section(study, word),
        **{
            _heading(study, role): _planned.role_section(study, role, word, drawn) for role in roles
        },
        "Subgroups": [b for result in study.results for b in _subgroups.subgroup_blocks(result)],
        "Outcomes as recorded": _observed.observed_tables(study.samples),
        "Harms": [*_describe.harms_tables(study)],
        "Learned regime": _learned.learned_section(study.learned, word),
        "Data checks": _describe.checks_section(study.messages, word),
    }


def _heading(study: Study, role: Role) -> str:
    several = sum(result.role == role for result in study.results) > 1
    return f"{role.capitalize()} {'analyses' if several else 'analysis'}"


def _appendices(study: Study, origin: Origin, word: Word) -> Sections:
    plan: list[Block] = []
    if study.plan is not None:
        plan.append(Text(f"SHA-256 of the plan: {study.plan.sha256}"))
        plan.append(Text(study.plan.to_toml().rstrip(), "verbatim"))
    source = script(design_step(study.design), origin.loading, study.steps)
    seed = study.lead.estimation.random_state
    return {
        "Diagnostics": _diagnostics.diagnostics_section(study, word),
        "Methods": _methods.methods_section(study),
        "Analysis plan": plan,
        "Reproducing this report": _methods.reproduction(source, seed, origin.checksum),
    }
