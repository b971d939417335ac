"""Reads a plan's keys, and checks them against its design. No data are needed for that."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from smarterlearn._analysis._learning import LEARNERS
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import OUTCOME_TYPES, SURVIVAL, possible_type
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._keys import Keys, at, is_code, is_list, is_text
from smarterlearn._analysis._plans._timing import check_timing
from smarterlearn._analysis._spec import regime_names
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import check_alpha, check_count, is_number, listing, suggestion
from smarterlearn._options import BETTER, COLUMN_KIND, MISSING_DATA, ROLE, SENSITIVITY
from smarterlearn.io import Source
from smarterlearn.trial import Codebook, SMARTDesign, Stage, structure

FORMAT_VERSION = 1

_TOP = (
    *("version", "design", "title", "alpha", "seed", "baseline", "learn"),
    *("read", "column", "flow", "outcome", "analysis"),
)
_COLUMN = ("label", "levels", "kind", "missing", "range")
_OUTCOME = (
    *("name", "columns", "better", "type", "times", "time_unit", "total"),
    *("event", "event_value", "decision_times", "horizon"),
)
_ANALYSIS = (
    *("role", "name", "outcome", "compare", "summary"),
    *("adjust", "missing", "subgroups", "sensitivity"),
)
_COLUMNS = 'a list of columns, such as ["age", "sex"]'
_COMPARE = '{ stage = "A1" }, { regimes = ["(1, 1)", "(-1, -1)"] } or "all"'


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
    flow, columns = top.inner("flow", ("excluded", "lost")), top.inner("column", None)
    outcomes: dict[str, Outcome] = {}
    for keys in top.tables("outcome", _OUTCOME):
        outcome = _outcome(keys, design)
        if outcomes.setdefault(str(outcome.name), outcome) is not outcome:
            raise keys.error("name", f"Two outcomes are named {outcome.name!r}.", "Rename one.")
    analyses = [_analysis(keys, design, outcomes) for keys in top.tables("analysis", _ANALYSIS)]
    parsed = ParsedPlan(
        design_file=top.text("design", "the name of the design file") or "design.toml",
        title=top.text("title"),
        alpha=alpha,
        seed=seed,
        baseline=top.names("baseline", _COLUMNS),
        learner={True: "auto", False: None}.get(learn, learn),
        read=_read(top.inner("read", [field.name for field in fields(Source)])),
        columns={name: _column(columns.inner(name, _COLUMN), design) for name in columns.table},
        excluded=flow.text("excluded", "the name of a column of reasons"),
        lost=flow.text("lost", "the name of a column of reasons"),
        outcomes=outcomes,
        analyses=_numbered(analyses),
    )
    check_timing(parsed, design)
    return parsed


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


def _outcome(keys: Keys, design: SMARTDesign) -> Outcome:
    name = keys.text("name", "the outcome's name, in quotes", required=True)
    columns = keys.names("columns", "the outcome's column, or one per visit", required=True)
    event = keys.text("event", "the column that is 1 for an event, and 0 if censored")
    kind = keys.word("type", OUTCOME_TYPES, None if event is None else SURVIVAL.name)
    censored = kind is not None and OUTCOME_TYPES[kind].censored
    if censored and event is None:
        remedy = 'Write the time as columns = ["time"], and the event as event = "died".'
        raise keys.error("event", "A survival outcome needs its event column.", remedy)
    if event is not None and (len(columns) > 1 or not censored):
        problem = "With an event, the outcome is a survival time in one column."
        raise keys.error("columns" if len(columns) > 1 else "type", problem)
    for key in ("times", "total") if event else ("decision_times", "horizon"):
        if key in keys.table:
            problem = f"This goes only with an outcome that has {'no' if event else 'an'} event."
            raise keys.error(key, problem)
    clocks = keys.inner("decision_times", [str(stage.treatment) for stage in design.stages[1:]])
    times = keys.get("times", lambda v: is_list(v, is_number), "a list such as [0, 4, 12]")
    return Outcome(
        name=name,
        columns=columns,
        greater_is_better=keys.option(BETTER) == "higher",
        type=kind,
        times=None if times is None else tuple(times),
        time_unit=keys.text("time_unit", 'a word such as "weeks"'),
        total=keys.flag("total"),
        event=event,
        event_value=keys.get("event_value", is_code, 'the code of an event, such as "Yes" or 2'),
        decision_times={stage: clocks.text(stage, "a column's name") for stage in clocks.table},
        horizon=keys.get("horizon", lambda v: is_number(v) and v > 0, "a time above 0"),
    )


def _analysis(keys: Keys, design: SMARTDesign, outcomes: dict[str, Outcome]) -> AnalysisEntry:
    role, outcome = keys.option(ROLE), outcomes[keys.word("outcome", outcomes)]
    stage, regimes = _comparison(keys, design)
    summaries = possible_type(outcome.type).summaries
    checks: Any = keys.names("sensitivity", 'a list such as ["unadjusted", "complete"]')
    for check in checks:
        keys.known("sensitivity", check, SENSITIVITY.choices)
    entry = AnalysisEntry(
        field=keys.field,
        role=role,
        number=0,
        name=keys.text("name"),
        outcome=str(outcome.name),
        stage=stage,
        regimes=regimes,
        summary=keys.word("summary", summaries, summaries[0]),
        adjust=keys.names("adjust", _COLUMNS),
        missing=keys.option(MISSING_DATA, "model"),
        subgroups=keys.names("subgroups", _COLUMNS),
        sensitivity=checks,
    )
    _check_together(keys, entry, outcome, design)
    return entry


def _comparison(keys: Keys, design: SMARTDesign) -> tuple[str | None, tuple[str, ...] | None]:
    if "compare" not in keys.table:
        raise keys.error("compare", "This is missing.", f"Give {_COMPARE}.")
    found = keys.get(
        "compare", lambda v: v == "all" or (isinstance(v, Mapping) and len(v) == 1), _COMPARE
    )
    if found == "all":
        return None, None
    compare = keys.inner("compare", ("stage", "regimes"))
    if "stage" in found:
        stages = [stage.treatment for stage in design.stages if structure.labels(stage)]
        return compare.word("stage", stages), None
    typed = compare.names("regimes", 'two or more regimes, such as ["(1, 1)", "(-1, -1)"]')
    with at(*compare.field, "regimes"):
        regimes, embedded = regime_names(design, typed), structure.named_regimes(design)
    for name in regimes:
        if name not in embedded:
            problem = f"{name!r} is not one of the design's regimes: {listing(embedded)}."
            raise compare.error("regimes", problem, suggestion(name, embedded))
    if len(set(regimes)) < max(len(regimes), 2):
        raise compare.error("regimes", "A comparison needs two or more different regimes.")
    return None, tuple(regimes)


def _check_together(
    keys: Keys, entry: AnalysisEntry, outcome: Outcome, design: SMARTDesign
) -> None:
    """Refuse choices that each exist, but not with one another."""
    chosen = structure.observational(design)
    if "unadjusted" in entry.sensitivity and chosen:
        problem = (
            f"Stage {chosen[0]!r} is observational, so every analysis adjusts for its history."
        )
        raise keys.error("sensitivity", problem, "Leave out 'unadjusted'.")
    if outcome.censored:
        censoring = "Survival curves allow for censoring themselves"
        if entry.missing != "model":
            raise keys.error("missing", f"{censoring}.", "Leave this key out.")
        if set(entry.sensitivity) - {"unadjusted"}:
            raise keys.error("sensitivity", f"{censoring}, so only 'unadjusted' applies to them.")
    elif "tipping_point" in entry.sensitivity and not SUMMARIES[entry.summary].can_tip:
        problem = "A tipping point shifts the final outcome of dropouts."
        raise keys.error("sensitivity", problem, 'Use it with summary = "final".')
    if entry.subgroups and entry.stage is None and len(entry.regimes or ()) != 2:
        problem = "Subgroups need one comparison."
        raise keys.error("subgroups", problem, "Compare a stage's two options, or two regimes.")
