"""Reads an ``[[analysis]]``, and refuses choices that each exist, but not with one another."""

from collections.abc import Mapping
from typing import Any

from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import possible_type
from smarterlearn._analysis._plans._entries import AnalysisEntry
from smarterlearn._analysis._plans._keys import COLUMNS, Keys, at, is_code, is_list
from smarterlearn._analysis._summaries import SUMMARIES
from smarterlearn._messages import check_alpha, is_number, listing
from smarterlearn._options import MISSING_DATA, OUTCOME_MODEL, ROLE, SCALE, SENSITIVITY, STRATEGY
from smarterlearn.trial import SMARTDesign, structure

ANALYSIS_KEYS = (
    *("role", "name", "outcome", "compare", "reference", "summary", "at", "during"),
    *("margin", "alpha", "scale", "adjust", "outcome_model", "missing", "auxiliary"),
    *("strategies", "censoring_covariates", "cost", "worth", "subgroups", "sensitivity"),
)
_COMPARE = '{ stage = "A1" }, { regimes = ["(1, 1)", "(-1, -1)"] } or "all"'
_LEAVE_OUT = "Leave this key out."


def parse_analysis(keys: Keys, design: SMARTDesign, outcomes: dict[str, Outcome]) -> AnalysisEntry:
    role, outcome = keys.option(ROLE), outcomes[keys.word("outcome", outcomes)]
    compare = _comparison(keys, design)
    summaries = possible_type(outcome.type).summaries
    checks: Any = keys.names("sensitivity", 'a list such as ["unadjusted", "complete"]')
    for check in checks:
        keys.known("sensitivity", check, SENSITIVITY.choices)
    with at(*keys.field, "alpha"):
        alpha = check_alpha(keys.table["alpha"]) if "alpha" in keys.table else None
    entry = AnalysisEntry(
        field=keys.field,
        role=role,
        number=0,
        name=keys.text("name"),
        outcome=str(outcome.name),
        stage=compare.get("stage"),
        options=compare.get("options"),
        regimes=compare.get("regimes"),
        reference=keys.get("reference", is_code, "an option or a regime"),
        summary=keys.word("summary", summaries, summaries[0]),
        at=keys.get("at", is_number, "the time of a visit"),
        during=_pair(keys, "during", "the times of a first and a later visit, such as [5, 8]"),
        margin=_margin(keys),
        alpha=alpha,
        scale=keys.option(SCALE, None),
        adjust=keys.names("adjust", COLUMNS),
        outcome_model=keys.option(OUTCOME_MODEL, None),
        missing=keys.option(MISSING_DATA, "model"),
        auxiliary=keys.names("auxiliary", "a list of other outcomes or of columns"),
        strategies=_strategies(keys),
        censoring_covariates=keys.names("censoring_covariates", COLUMNS),
        cost=keys.word("cost", [name for name in outcomes if name != outcome.name], None),
        worth=_worth(keys),
        subgroups=keys.names("subgroups", COLUMNS),
        sensitivity=checks,
    )
    _check_summary(keys, entry)
    _check_missing_data(keys, entry, outcome, design)
    _check_subgroups(keys, entry)
    if entry.cost is not None:
        _check_cost(keys, entry, outcome, outcomes[entry.cost])
    return entry


def _comparison(keys: Keys, design: SMARTDesign) -> dict[str, Any]:
    """The keys of ``compare``. Regimes are checked later, as a design may be cut short."""
    if "compare" not in keys.table:
        raise keys.error("compare", "This is missing.", f"Give {_COMPARE}.")

    def fits(value: object) -> bool:
        return value == "all" or (isinstance(value, Mapping) and len({*value} - {"options"}) == 1)

    if keys.get("compare", fits, _COMPARE) == "all":
        return {}
    compare = keys.inner("compare", ("stage", "regimes", "options"))
    if "regimes" in compare.table:
        compare.refuse(["options"], "Options are those of a stage.", _LEAVE_OUT)
        wanted = 'two or more regimes, such as ["(1, 1)", "(-1, -1)"]'
        return {"regimes": compare.names("regimes", wanted)}
    stages = [stage.treatment for stage in design.stages if structure.labels(stage)]
    wanted = 'a list such as ["A", "B"], or groups such as { Switch = ["A", "B"], Add = ["C"] }'
    return {
        "stage": compare.word("stage", stages),
        "options": compare.get("options", _are_options, wanted),
    }


def _are_options(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(is_code(group) or is_list(group, is_code) for group in value.values())
    return is_list(value, is_code)


def _pair(keys: Keys, key: str, wanted: str) -> tuple[float, float] | None:
    pair = keys.get(key, lambda v: is_list(v, is_number) and len(v) == 2 and v[0] < v[1], wanted)
    return None if pair is None else (pair[0], pair[1])


def _margin(keys: Keys) -> float | tuple[float, float] | None:
    wanted = "a number above 0, or the two limits of equivalence, such as [-2, 2]"
    if isinstance(keys.table.get("margin"), list):
        return _pair(keys, "margin", wanted)
    return keys.get("margin", lambda value: is_number(value) and value > 0, wanted)


def _strategies(keys: Keys) -> dict[str, Any]:
    strategies = keys.inner("strategies", None)
    for reason, strategy in strategies.table.items():
        if not is_number(strategy):
            strategies.get(reason, is_code, f"a number or one of {listing(STRATEGY.choices)}")
            strategies.known(reason, strategy, STRATEGY.choices)
    return dict(strategies.table)


def _worth(keys: Keys) -> tuple[float, ...]:
    def fits(value: object) -> bool:
        return is_number(value) and value >= 0  # type: ignore[operator]

    wanted = "what a unit of improvement is worth, such as [100, 500]"
    worth = keys.get("worth", lambda v: fits(v) or (is_list(v, fits) and v), wanted, ())
    if "cost" not in keys.table:
        keys.refuse(["worth"], "This needs a cost.", 'Name that outcome, as in cost = "Cost".')
    return (worth,) if is_number(worth) else tuple(dict.fromkeys(worth))


def _check_summary(keys: Keys, entry: AnalysisEntry) -> None:
    """Refuse keys that the summary does not take."""
    summary = SUMMARIES[entry.summary]
    for key in ("at", "during", "outcome_model", "auxiliary", "censoring_covariates"):
        takes = summary.takes(key, has_window=entry.during is not None)
        if key in keys.table and not takes:
            others = [name for name, row in SUMMARIES.items() if row.takes(key, has_window=False)]
            remedy = f"It goes with {listing(others)}."
            if summary.takes(key, has_window=True):
                remedy = "Give the first and the last visit too, as in during = [0, 12]."
            raise keys.error(key, f"This does not go with the summary {entry.summary!r}.", remedy)
    if entry.scale is not None and entry.scale not in summary.scales:
        problem = f"The summary {entry.summary!r} has no scale {entry.scale!r}."
        raise keys.error("scale", problem, f"It has {listing(summary.scales)}.")
    if entry.during is not None and entry.scale not in (None, "difference"):
        raise keys.error("scale", "A window of visits is compared by differences.", _LEAVE_OUT)
    if entry.options is not None and not summary.takes("options", entry.during is not None):
        remedy = (
            "Give the first and the last visit, as in during = [0, 12], or compare all options."
        )
        raise keys.error("compare", f"The summary {entry.summary!r} takes no options.", remedy)


def _check_missing_data(
    keys: Keys, entry: AnalysisEntry, outcome: Outcome, design: SMARTDesign
) -> None:
    chosen = structure.observational(design)
    if "unadjusted" in entry.sensitivity and chosen:
        problem = (
            f"Stage {chosen[0]!r} is observational, so every analysis adjusts for its history."
        )
        raise keys.error("sensitivity", problem, "Leave out 'unadjusted'.")
    if outcome.censored:
        censoring = "Survival curves allow for censoring themselves"
        if entry.missing != "model":
            raise keys.error("missing", f"{censoring}.", _LEAVE_OUT)
        if set(entry.sensitivity) - {"unadjusted"}:
            raise keys.error("sensitivity", f"{censoring}, so only 'unadjusted' applies to them.")
        if any(map(is_number, entry.strategies.values())):
            problem = "A survival time takes no composite value."
            raise keys.error("strategies", problem, "Count that reason among its events instead.")
    if "tipping_point" in entry.sensitivity:
        if not SUMMARIES[entry.summary].can_tip:
            problem = "A tipping point shifts the final outcome of dropouts."
            raise keys.error("sensitivity", problem, 'Use it with summary = "final".')
        if entry.margin is not None:
            problem = "A tipping point is about the test of no difference, and not about a margin."
            raise keys.error("sensitivity", problem, "Ask for it in an analysis without a margin.")


def _check_subgroups(keys: Keys, entry: AnalysisEntry) -> None:
    if entry.subgroups and not SUMMARIES[entry.summary].has_subgroups:
        problem = f"The summary {entry.summary!r} has no subgroups."
        raise keys.error("subgroups", problem, _LEAVE_OUT)
    if entry.subgroups and entry.stage is None and len(entry.regimes or ()) != 2:
        problem = "Subgroups need one comparison."
        raise keys.error("subgroups", problem, "Compare a stage's two options, or two regimes.")


def _check_cost(keys: Keys, entry: AnalysisEntry, outcome: Outcome, cost: Outcome) -> None:
    summary = SUMMARIES[entry.summary]
    if not summary.takes("cost", entry.during is not None):
        remedy = 'Use summary = "final".'
        if summary.takes("cost", has_window=True):
            remedy = "Give the first and the last visit too, as in during = [0, 12]."
        raise keys.error("cost", f"Costs do not go with the summary {entry.summary!r}.", remedy)
    if "final" not in possible_type(cost.type).summaries:
        raise keys.error("cost", f"The outcome {cost.name!r} is no amount of money.")
    if entry.scale not in (None, "difference"):
        raise keys.error("scale", "Costs are set against differences.", _LEAVE_OUT)
    if entry.missing == "impute":
        problem = "Imputed effects and costs have no joint covariance."
        raise keys.error("missing", problem, 'Use "model", which allows for the blanks of both.')
