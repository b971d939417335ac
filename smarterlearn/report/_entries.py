"""What a plan says, checked against its design. No data are needed for that."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from smarterlearn._messages import Kind, check_alpha, check_count, is_number, listing, suggestion
from smarterlearn.io import Source
from smarterlearn.report._fields import Field, Keys, at, is_code, is_list, is_text, placed
from smarterlearn.report._plan import LEARNERS, regime_names
from smarterlearn.trial import Codebook, SMARTDesign, structure

FORMAT_VERSION = 1
ROLES = ("primary", "secondary", "exploratory")
SUMMARIES = ("final", "average", "change")
SURVIVAL_SUMMARIES = ("restricted_mean", "survival", "hazard_ratio")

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


@dataclass(frozen=True)
class OutcomeEntry:
    """An ``[[outcome]]``."""

    field: Field
    name: str
    columns: tuple[str, ...]
    greater_is_better: bool
    #: None is binary for outcomes of 0 and 1, and else continuous.
    type: str | None
    times: tuple[float, ...] | None
    time_unit: str | None
    total: bool
    event: str | None
    #: The code that counts as 1, in a binary outcome or in the event column.
    event_value: Any
    decision_times: dict[str, str]
    horizon: float | None

    @property
    def needs(self) -> tuple[str, ...]:
        """Every column that it names."""
        return (*self.columns, *filter(None, [self.event]), *self.decision_times.values())


@dataclass(frozen=True)
class AnalysisEntry:
    """An ``[[analysis]]``. With neither `stage` nor `regimes` it compares all regimes."""

    field: Field
    role: str
    name: str | None
    outcome: OutcomeEntry
    stage: str | None
    regimes: tuple[str, ...] | None
    summary: str
    adjust: tuple[str, ...]
    missing: str
    subgroups: tuple[str, ...]
    sensitivity: tuple[str, ...]


@dataclass(frozen=True)
class Entries:
    """A whole plan."""

    design_file: str
    title: str | None
    alpha: float
    seed: int
    baseline: tuple[str, ...]
    learner: str | None
    read: dict[str, Any]
    #: By column, its keys under ``[column]``.
    columns: dict[str, dict[str, Any]]
    excluded: str | None
    lost: str | None
    outcomes: tuple[OutcomeEntry, ...]
    #: The primary ones first, then the secondary and the exploratory.
    analyses: tuple[AnalysisEntry, ...]

    def by_column(self, key: str) -> dict[str, Any]:
        return {column: keys[key] for column, keys in self.columns.items() if key in keys}

    @property
    def codebook(self) -> Codebook:
        return Codebook(self.by_column("label"), self.by_column("levels"))


def top_keys(settings: Any) -> Keys:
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


def read_entries(settings: Any, design: SMARTDesign) -> Entries:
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
    outcomes: dict[str, OutcomeEntry] = {}
    for keys in top.tables("outcome", _OUTCOME):
        outcome = _outcome(keys, design)
        if outcomes.setdefault(outcome.name, outcome) is not outcome:
            raise keys.error("name", f"Two outcomes are named {outcome.name!r}.", "Rename one.")
    analyses = [_analysis(keys, design, outcomes) for keys in top.tables("analysis", _ANALYSIS)]
    entries = Entries(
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
        outcomes=tuple(outcomes.values()),
        analyses=tuple(sorted(analyses, key=lambda analysis: ROLES.index(analysis.role))),
    )
    check_timing(entries, design)
    return entries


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
    keys.word("kind", ("category", "number", "skewed"), None)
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


def _check_option_names(levels: Keys, stage: Any) -> None:
    """Names for treatments must be for ones that exist, and must tell them apart."""
    codes = [Codebook.key(a) for branch in structure.branches(stage) for a in branch.labels]
    for code in levels.table:
        levels.known(code, Codebook.key(code), dict.fromkeys(codes))
    given = {Codebook.key(code): name for code, name in levels.table.items()}
    shown = [given.get(code, code) for code in dict.fromkeys(codes)]
    for code, name in levels.table.items():
        if shown.count(name) > 1:
            raise levels.error(code, f"Two treatments are named {name!r}.", "Rename one.")


def _outcome(keys: Keys, design: SMARTDesign) -> OutcomeEntry:
    name = keys.text("name", "the outcome's name, in quotes", required=True)
    columns = keys.names("columns", "the outcome's column, or one per visit", required=True)
    event = keys.text("event", "the column that is 1 for an event, and 0 if censored")
    kind = keys.word("type", ("continuous", "binary", "count", "survival"), None)
    if kind == "survival" and event is None:
        remedy = 'Write the time as columns = ["time"], and the event as event = "died".'
        raise keys.error("event", "A survival outcome needs its event column.", remedy)
    if event is not None and (len(columns) > 1 or kind not in (None, "survival")):
        problem = "With an event, the outcome is a survival time in one column."
        raise keys.error("columns" if len(columns) > 1 else "type", problem)
    for key in ("times", "total") if event else ("decision_times", "horizon"):
        if key in keys.table:
            problem = f"This goes only with an outcome that has {'no' if event else 'an'} event."
            raise keys.error(key, problem)
    clocks = keys.inner("decision_times", [str(stage.treatment) for stage in design.stages[1:]])
    times = keys.get("times", lambda v: is_list(v, is_number), "a list such as [0, 4, 12]")
    return OutcomeEntry(
        field=keys.field,
        name=name,
        columns=columns,
        greater_is_better=keys.word("better", ("higher", "lower")) == "higher",
        type="survival" if event else kind,
        times=None if times is None else tuple(times),
        time_unit=keys.text("time_unit", 'a word such as "weeks"'),
        total=keys.flag("total"),
        event=event,
        event_value=keys.get("event_value", is_code, 'the code of an event, such as "Yes" or 2'),
        decision_times={stage: clocks.text(stage, "a column's name") for stage in clocks.table},
        horizon=keys.get("horizon", lambda v: is_number(v) and v > 0, "a time above 0"),
    )


def _analysis(keys: Keys, design: SMARTDesign, outcomes: dict[str, OutcomeEntry]) -> AnalysisEntry:
    role, outcome = keys.word("role", ROLES), outcomes[keys.word("outcome", outcomes)]
    stage, regimes = _comparison(keys, design)
    summaries = SURVIVAL_SUMMARIES if outcome.event else SUMMARIES
    checks = keys.names("sensitivity", 'a list such as ["unadjusted", "complete"]')
    for check in checks:
        keys.known("sensitivity", check, ("unadjusted", "complete", "impute", "tipping_point"))
    entry = AnalysisEntry(
        field=keys.field,
        role=role,
        name=keys.text("name"),
        outcome=outcome,
        stage=stage,
        regimes=regimes,
        summary=keys.word("summary", summaries, summaries[0]),
        adjust=keys.names("adjust", _COLUMNS),
        missing=keys.word("missing", ("model", "impute", "complete"), "model"),
        subgroups=keys.names("subgroups", _COLUMNS),
        sensitivity=checks,
    )
    _check_together(keys, entry, design)
    return entry


def check_timing(entries: Entries, design: SMARTDesign) -> None:
    """Refuse covariates and subgroups that the treatments under comparison may have affected."""
    for entry in entries.analyses:
        after = _measured_later(design, entries.outcomes, 0)
        for column in (column for column in entry.adjust if column in after):
            problem = f"{column!r} is no baseline covariate: {after[column]}."
            remedy = "Adjust only for what was measured before the first randomization."
            raise placed(
                (*entry.field, "adjust"), Kind.LEAKAGE.error(problem, remedy, column=column)
            )
        k = 0 if entry.stage is None else structure.position(design, entry.stage)
        after = _measured_later(design, entries.outcomes, k)
        for column in (column for column in entry.subgroups if column in after):
            problem = f"{column!r} cannot make subgroups for this comparison: {after[column]}."
            error = Kind.LEAKAGE.error(problem, "Use what was known before then.", column=column)
            raise placed((*entry.field, "subgroups"), error)


def _measured_later(
    design: SMARTDesign, outcomes: Iterable[OutcomeEntry], k: int
) -> dict[Any, str]:
    """The columns that the plan and the design place after randomization `k`, and why."""
    stage, known = design.stages[k], structure.history_columns(design, k)
    starts = [branch.start or 0 for branch in structure.branches(stage) if branch.randomized]
    later = dict.fromkeys(structure.columns(design), "it describes the design")
    after = f"it is not known before {stage.treatment!r} is assigned"
    last = len(design.stages) - 1
    later |= dict.fromkeys(structure.history_columns(design, last), after)
    later[design.stages[last].treatment] = after
    for outcome in outcomes:
        early = [
            column
            for column, time in zip(outcome.columns, outcome.times or (), strict=False)
            if time <= min(starts, default=0)
        ]
        later |= {column: after for column in outcome.needs if column not in early}
    return {column: why for column, why in later.items() if column not in known}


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


def _check_together(keys: Keys, entry: AnalysisEntry, design: SMARTDesign) -> None:
    """Refuse choices that each exist, but not with one another."""
    if "unadjusted" in entry.sensitivity and (chosen := structure.observational(design)):
        problem = (
            f"Stage {chosen[0]!r} is observational, so every analysis adjusts for its history."
        )
        raise keys.error("sensitivity", problem, "Leave out 'unadjusted'.")
    if entry.outcome.event:
        censoring = "Survival curves allow for censoring themselves"
        if entry.missing != "model":
            raise keys.error("missing", f"{censoring}.", "Leave this key out.")
        if set(entry.sensitivity) - {"unadjusted"}:
            raise keys.error("sensitivity", f"{censoring}, so only 'unadjusted' applies to them.")
    elif entry.summary != "final" and "tipping_point" in entry.sensitivity:
        problem = "A tipping point shifts the final outcome of dropouts."
        raise keys.error("sensitivity", problem, 'Use it with summary = "final".')
    if entry.subgroups and entry.stage is None and len(entry.regimes or ()) != 2:
        problem = "Subgroups need one comparison."
        raise keys.error("subgroups", problem, "Compare a stage's two options, or two regimes.")
