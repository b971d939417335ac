"""Reads a plan's keys, and checks them against its design. No data are needed for that."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

from smarterlearn._analysis._learning import LEARNERS
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import ORDINAL
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._keys import COLUMNS, Keys, at, is_code, is_list, is_text
from smarterlearn._analysis._plans._parse_analysis import ANALYSIS_KEYS, parse_analysis
from smarterlearn._analysis._plans._parse_outcome import OUTCOME_KEYS, parse_outcome
from smarterlearn._analysis._plans._scope import check_scopes
from smarterlearn._analysis._plans._timing import check_timing
from smarterlearn._messages import check_alpha, check_count, is_number, listing
from smarterlearn._options import COLUMN_KIND, ROLE
from smarterlearn.io import Source
from smarterlearn.trial import Codebook, SMARTDesign, Stage, structure

FORMAT_VERSION = 1

_TOP = (
    *("version", "design", "title", "alpha", "seed", "baseline", "learn"),
    *("read", "column", "flow", "harms", "outcome", "analysis"),
)
_COLUMN = ("label", "levels", "kind", "missing", "range", "cuts")
_FLOW = ("excluded", "lost", "intercurrent", "intercurrent_time")
_REASONS = "the name of a column of reasons"


def top_keys(settings: Mapping[str, Any]) -> Keys:
    """The top of a plan. Its version is checked first, as a later one may have other keys."""
    whole = Keys(settings, (), None)
    version = whole.get("version", lambda v: type(v) is int and v > 0, "a whole number", 1)
    if version > FORMAT_VERSION:
        problem = f"This plan has version {version}, and only {FORMAT_VERSION} can be read."
        raise whole.error("version", problem, "Upgrade smarterlearn.")
    if "stage" in settings:
        remedy = 'A plan names its design, as in design = "design.toml".'
        raise whole.error("stage", "This looks like a design file, and not a plan.", remedy)
    return Keys(settings, (), _TOP)


def parse_plan(settings: Mapping[str, Any], design: SMARTDesign) -> ParsedPlan:
    """Check every key of a plan."""
    top = top_keys(settings)
    with at("alpha"):
        alpha = check_alpha(settings.get("alpha", 0.05))
    with at("seed"):
        seed = check_count("seed", settings.get("seed", 0), 0)
    learn = settings.get("learn", False)
    if not isinstance(learn, bool):
        top.get("learn", is_text, f"true, false or one of {listing(LEARNERS)}")
        top.known("learn", learn, LEARNERS)
    flow, columns = top.inner("flow", _FLOW), top.inner("column", None)
    outcomes: dict[str, Outcome] = {}
    for keys in top.tables("outcome", OUTCOME_KEYS):
        outcome = parse_outcome(keys, design)
        if outcomes.setdefault(str(outcome.name), outcome) is not outcome:
            raise keys.error("name", f"Two outcomes are named {outcome.name!r}.", "Rename one.")
    analyses = [
        parse_analysis(keys, design, outcomes) for keys in top.tables("analysis", ANALYSIS_KEYS)
    ]
    parsed = ParsedPlan(
        design_file=top.text("design", "the name of the design file") or "design.toml",
        title=top.text("title"),
        alpha=alpha,
        seed=seed,
        baseline=top.names("baseline", COLUMNS),
        learner={True: "auto", False: None}.get(learn, learn),
        read=_read(top.inner("read", [field.name for field in fields(Source)])),
        columns={name: _column(columns.inner(name, _COLUMN), design) for name in columns.table},
        excluded=flow.text("excluded", _REASONS),
        lost=flow.text("lost", _REASONS),
        intercurrent=_intercurrent(flow, design),
        intercurrent_time=flow.text("intercurrent_time", "the name of a column of times"),
        harms=_harms(top, design),
        outcomes=outcomes,
        analyses=_numbered(analyses),
    )
    _check_strategies(parsed)
    if parsed.learner is not None and outcomes[parsed.analyses[0].outcome].type == ORDINAL.name:
        problem = "A regime is learned for the first analysis's outcome, which is ordinal."
        raise top.error("learn", problem, "Leave this key out.")
    check_timing(parsed, design)
    check_scopes(parsed, design, visits_known=False)
    return parsed


def _intercurrent(flow: Keys, design: SMARTDesign) -> str | None:
    """The column of intercurrent events, which the design or the plan may name."""
    column = flow.text("intercurrent", _REASONS)
    if column is not None and design.intercurrent not in (None, column):
        problem = f"The design has its intercurrent events in {design.intercurrent!r}."
        raise flow.error("intercurrent", problem, "Leave this key out.")
    column = column or design.intercurrent
    if column is None and "intercurrent_time" in flow.table:
        remedy = 'Name their column too, as in intercurrent = "why".'
        raise flow.error("intercurrent_time", "This is the time of intercurrent events.", remedy)
    return None if column is None else str(column)


def _harms(top: Keys, design: SMARTDesign) -> dict[str, tuple[str, ...]]:
    harms = top.inner("harms", [str(stage.treatment) for stage in design.stages])
    wanted = 'a list of columns, such as ["nausea", "falls"]'
    return {stage: harms.names(stage, wanted, required=True) for stage in harms.table}


def _check_strategies(parsed: ParsedPlan) -> None:
    for entry in parsed.analyses:
        if entry.strategies and parsed.intercurrent is None:
            keys = Keys({}, entry.field, None)
            remedy = 'Name their column under [flow], as in intercurrent = "why".'
            raise keys.error("strategies", "Strategies are for intercurrent events.", remedy)


def _numbered(analyses: list[AnalysisEntry]) -> tuple[AnalysisEntry, ...]:
    """The analyses in the order of their roles, each with its number within its role."""
    seen: Counter[str] = Counter()
    numbered = []
    for entry in sorted(analyses, key=lambda entry: ROLE.choices.index(entry.role)):
        seen[entry.role] += 1
        numbered.append(replace(entry, number=seen[entry.role]))
    return tuple(numbered)


def _read(keys: Keys) -> dict[str, Any]:
    for key in keys.table:
        if key in ("missing", "visits"):
            keys.get(key, lambda v: is_list(v, is_code), "a list of numbers or texts")
        elif key not in ("header_row", "value_labels"):
            keys.get(key, lambda v: isinstance(v, str) and v, "text in quotes")
        with at("read", key):
            Source(**{key: keys.table[key]})
    return dict(keys.table)


def _column(keys: Keys, design: SMARTDesign) -> dict[str, Any]:
    keys.text("label")
    keys.option(COLUMN_KIND, None)
    keys.get("missing", lambda v: is_list(v, is_code), 'a list of codes, such as [-99, "UNK"]')
    keys.get(
        "range",
        lambda v: is_list(v, is_number) and len(v) == 2 and v[0] < v[1],
        "the lowest and the highest possible value, such as [0, 27]",
    )
    keys.get(
        "cuts",
        lambda v: is_list(v, is_number) and v and all(a < b for a, b in pairwise(v)),
        "a list of rising numbers, such as [30, 35]",
    )
    levels = keys.inner("levels", None)
    names = [levels.text(code, "the words for that code, in quotes") for code in levels.table]
    for stage in design.stages:
        if stage.treatment == keys.field[-1] and names:
            _check_option_names(levels, stage)
    return dict(keys.table)


def _check_option_names(levels: Keys, stage: Stage) -> None:
    """Names for treatments must be for ones that exist, and must tell them apart."""
    codes = [Codebook.key(a) for branch in structure.branches(stage) for a in branch.labels]
    for code in levels.table:
        levels.known(code, Codebook.key(code), dict.fromkeys(codes))
    given = {Codebook.key(code): name for code, name in levels.table.items()}
    shown = [given.get(code, code) for code in dict.fromkeys(codes)]
    for code, name in levels.table.items():
        if shown.count(name) > 1:
            raise levels.error(code, f"Two treatments are named {name!r}.", "Rename one.")
