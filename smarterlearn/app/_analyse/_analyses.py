"""The plan's analyses, as fields."""

import itertools
from typing import Any

from smarterlearn._analysis import SUMMARIES, OutcomeType
from smarterlearn._options import MISSING_DATA, ROLE, SENSITIVITY
from smarterlearn.app._analyse._data import DataTable, short_key
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._outcomes import OutcomeShape
from smarterlearn.app._forms._fields import Choice, Field, Form, Group, Several
from smarterlearn.trial import structure

#: A convention that keeps the form short. A plan file may have any number.
MAX_ANALYSES = 8
COUNT = Choice(
    "analysis_count",
    "Number of comparisons",
    "An outcome that none of them names gets the first as a secondary one.",
    "1",
    options={str(k): str(k) for k in range(1, MAX_ANALYSES + 1)},
    menu=True,
)


def summary_menu(outcome_type: OutcomeType, has_visits: bool) -> dict[str, str]:
    """The summaries of an outcome with their words; empty if there is nothing to choose."""
    summaries = [SUMMARIES[name] for name in outcome_type.summaries]
    menu = {row.name: row.label for row in summaries if has_visits or not row.needs_visits}
    return menu if len(menu) > 1 else {}


class AnalysisFields:
    """The fields of the analysis at position `j`. `kinds` are those of the outcomes."""

    def __init__(
        self, j: int, table: DataTable, described: Described, kinds: list[OutcomeShape], form: Form
    ) -> None:
        self.j, self.title = j, f"Comparison {j + 1}" if j else "Primary comparison"
        key, of = f"analysis{j}", self.title.lower()
        named, design = f"{key}_{table.key}", described.design
        stages = [str(stage.treatment) for stage in design.stages if structure.labels(stage)]
        self._regimes = regimes = list(structure.named_regimes(design))
        shape = short_key(stages, regimes)
        self.role = Choice(
            f"{named}_role",
            ROLE.label,
            "Several primary comparisons are adjusted for each other.",
            "secondary" if j else "primary",
            options=ROLE.menu,
            menu=True,
            of=of,
        )
        self.outcome = Choice(
            f"{named}_outcome{len(kinds)}",
            "Outcome",
            "As numbered above.",
            "0",
            options={str(k): f"Outcome {k + 1}" for k in range(len(kinds))},
            menu=True,
            of=of,
        )
        self._comparisons: dict[str, Any] = {f"s{k}": {"stage": s} for k, s in enumerate(stages)}
        options = {f"s{k}": f"The options of {stage}" for k, stage in enumerate(stages)}
        self.compare = Choice(
            f"{named}_compare_{shape}",
            "Compare",
            "Choose the one that the protocol names, before seeing any result.",
            next(itertools.islice(itertools.cycle(options), j, None)),
            options=options | {"pair": "Two regimes", "all": "All regimes"},
            of=of,
        )
        self.pair = [
            Choice(
                f"{named}_regime{k}_{shape}",
                label,
                "A regime is named by its randomized choices.",
                str(default),
                options={str(i): name for i, name in enumerate(regimes)},
                menu=True,
                when=self.compare.being("pair"),
                of=of,
            )
            for k, (label, default) in enumerate([("Regime", 0), ("Against", len(regimes) - 1)])
        ]
        self._shown_outcome = len(kinds) > 1
        outcome_type, has_visits = kinds[int(form.read(self.outcome) or 0)]
        self._censored = censored = outcome_type.censored
        summaries = summary_menu(outcome_type, has_visits)
        self.summary = Choice(
            f"{named}_summary_{short_key(*summaries)}",
            "Summary to compare",
            "One number for each group.",
            next(iter(summaries), None),
            options=summaries,
            of=of,
        )
        hint = "Only what was measured before the first randomization."
        self.adjust = table.checklist(
            f"{key}_adjust", "Adjust for", hint, among=described.others, of=of
        )
        hint = "The first two assume that dropout depends only on what was recorded."
        self.missing = Choice(
            f"{named}_missing", MISSING_DATA.label, hint, "model", options=MISSING_DATA.menu, of=of
        )
        hint = "Only what was known before that randomization. A number is cut at its median."
        among = [c for c in table.columns if c not in (stages[-1], described.guess.participant)]
        self.subgroups = table.checklist(f"{key}_subgroups", "Subgroups", hint, among=among, of=of)
        checks = SENSITIVITY.menu
        self.sensitivity = Several(
            f"{named}_sensitivity{int(censored)}",
            SENSITIVITY.label,
            "Each is shown under the comparison.",
            (),
            options={"unadjusted": checks["unadjusted"]} if censored else checks,
            of=of,
        )

    def _fields(self) -> dict[str, Field]:
        """Those that apply, by their keys in the plan."""
        fields = {
            "role": self.j > 0 and self.role,
            "outcome": self._shown_outcome and self.outcome,
            "compare": self.compare,
            "summary": bool(self.summary.options) and self.summary,
            "adjust": self.adjust,
            "missing": not self._censored and self.missing,
            "subgroups": self.subgroups,
            "sensitivity": self.sensitivity,
        }
        return {key: field for key, field in fields.items() if isinstance(field, Field)}

    def groups(self) -> list[Group]:
        fields = list(self._fields().values())
        after = fields.index(self.compare) + 1
        return [Group(self.title, [*fields[:after], *self.pair, *fields[after:]])]

    def read(
        self, form: Form, outcomes: list[str]
    ) -> tuple[dict[str, Any], dict[tuple[Any, ...], Field]]:
        """The ``[[analysis]]`` table, and the field behind each of its keys."""
        fields = self._fields()
        chosen = {key: form.read(field) for key, field in fields.items()}
        pair = [self._regimes[int(form.read(field) or 0)] for field in self.pair]
        comparisons = self._comparisons | {"pair": {"regimes": pair}, "all": "all"}
        settings = {"role": "primary", "outcome": None} | chosen
        settings["outcome"] = outcomes[int(chosen.get("outcome") or 0)]
        settings["compare"] = comparisons.get(chosen["compare"])
        places: dict[tuple[Any, ...], Field] = {(key,): field for key, field in fields.items()}
        places |= {(): self.compare, ("compare", "regimes"): self.pair[1]}
        return settings, {("analysis", self.j, *key): field for key, field in places.items()}


def for_other_outcomes(
    outcomes: list[dict[str, Any]], analyses: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """The first comparison as a secondary one, for each outcome that has none."""
    first, named = analyses[0], {analysis["outcome"] for analysis in analyses}
    return [
        {
            "role": "secondary",
            "outcome": outcome["name"],
            "compare": first["compare"],
            "adjust": first["adjust"],
            "missing": None if outcome["event"] else first.get("missing"),
        }
        for outcome in outcomes
        if outcome["name"] not in named
    ]
