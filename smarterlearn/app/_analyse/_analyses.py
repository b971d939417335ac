"""The plan's analyses, as fields."""

from collections.abc import Mapping, Sequence
from typing import Any

from smarterlearn._analysis import SUMMARIES, OutcomeType, Summary
from smarterlearn._options import MISSING_DATA, ROLE, SENSITIVITY
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._estimand import EstimandFields
from smarterlearn.app._analyse._groups import TrialGroups
from smarterlearn.app._analyse._outcomes import BINARY, OutcomeFields
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Choice, Field, Group, Several, pick_field


def summary_menu(outcome_type: OutcomeType, has_visits: bool) -> dict[str, str]:
    """The summaries of an outcome with their words, the default first."""
    summaries = [SUMMARIES[name] for name in outcome_type.summaries]
    return {row.name: row.label for row in summaries if has_visits or not row.needs_visits}


def _for_outcome(
    menu: Mapping[str, str], outcome: OutcomeFields, summary: Summary
) -> dict[str, str]:
    """Those ways with missing outcomes, or checks of them, that suit an outcome and its summary."""
    if outcome.censored:  # Its curves allow for censoring themselves.
        return {key: words for key, words in menu.items() if key == "unadjusted"}
    suits = {"failure": outcome.outcome_type is BINARY, "tipping_point": summary.can_tip}
    return {key: words for key, words in menu.items() if suits.get(key, True)}


class AnalysisFields:
    """The fields of comparison number `j`, from 0, as far as the choices so far bring them up."""

    def __init__(
        self,
        j: int,
        form: Form,
        table: DataTable,
        described: Described,
        groups: TrialGroups,
        outcomes: Sequence[OutcomeFields],
    ) -> None:
        self.title = f"Comparison {j + 1}" if j else "Primary comparison"
        self._key, self._of = f"analysis{j}", self.title.lower()
        self._file, self._groups, self._stages = table.file, groups, described.stages
        self._role = None
        if j:
            hint = "Several primary comparisons are adjusted for each other."
            self._role = self._choice("role", ROLE.label, hint, ROLE.menu, "secondary", menu=True)
        offered = [(o.j, f"{o.j + 1}. {o.words}") for o in outcomes]
        hint = "As numbered under Outcomes."
        menu = pick_field(self._id("outcome"), "Outcome", hint, offered, 0, menu=True, of=self._of)
        in_doubt = len(outcomes) > 1 or form.choices.no_longer_offered(menu)
        self._outcome = menu if in_doubt else None
        self.outcome = outcomes[form.peek(menu) or 0]
        self._add_comparison(described, j)
        self._add_method(form, table, described)
        self._estimand = EstimandFields(
            self._key,
            self._of,
            form,
            table,
            described,
            outcomes,
            self.outcome,
            self.summary,
            self._references(form),
        )
        self.cost = self._estimand.cost

    def _id(self, name: str) -> str:
        return self._file.id(f"{self._key}_{name}")

    def _choice(
        self,
        name: str,
        label: str,
        hint: str,
        options: Mapping[str, str],
        default: str,
        **settings: Any,
    ) -> Choice:
        return Choice(
            self._id(name), label, hint, default, options=options, of=self._of, **settings
        )

    def _add_comparison(self, described: Described, j: int) -> None:
        stages = [(("stage", s), self._groups.stage_words(s)) for s in described.stages]
        self._compare = pick_field(
            self._id("compare"),
            "Compare",
            "Choose the one that the protocol names, before seeing any result.",
            [*stages, (("pair", None), "Two regimes"), (("all", None), "All regimes")],
            stages[j % len(stages)][0],
            of=self._of,
        )
        self._pair = [
            pick_field(
                self._id(f"regime{k}"),
                label,
                "A regime is named by its randomized choices.",
                self._groups.regimes,
                menu=True,
                request="Choose a regime.",
                when=self._compare.meaning(("pair", None)),
                of=self._of,
            )
            for k, label in enumerate(["Regime", "Against"])
        ]

    def _add_method(self, form: Form, table: DataTable, described: Described) -> None:
        outcome, key, of = self.outcome, self._key, self._of
        summaries = summary_menu(outcome.outcome_type, bool(outcome.times))
        usual, hint = next(iter(summaries)), "One number for each group."
        menu = self._choice("summary", "Summary to compare", hint, summaries, usual, watched=True)
        self._summary = menu if len(summaries) > 1 else None
        self.summary = SUMMARIES[form.peek(menu) or usual]
        hint = "Besides the stratification factors and the outcome's value at baseline."
        self.adjust = table.checklist(
            f"{key}_adjust", "Adjust for", hint, among=described.others, of=of
        )
        ways = _for_outcome(MISSING_DATA.menu, outcome, self.summary)
        hint = "The first two assume that dropout depends only on what was recorded."
        self._missing = None
        if ways:
            self._missing = self._choice(
                "missing", MISSING_DATA.label, hint, ways, "model", watched=True
            )
        hint = "Only what was known before that randomization. A number is cut at its median."
        never = (described.stages[-1], described.guess.participant)
        among = [column for column in table.columns if column not in never]
        subgroups = table.checklist(
            f"{key}_subgroups", "Subgroups", hint, among=among, of=of, watched=True
        )
        self.subgroups = subgroups if self.summary.has_subgroups else None
        self._sensitivity = Several(
            self._id("sensitivity"),
            SENSITIVITY.label,
            "Each is shown under the comparison.",
            (),
            options=_for_outcome(SENSITIVITY.menu, outcome, self.summary),
            of=of,
        )

    def _references(self, form: Form) -> list[tuple[Any, str, Any]]:
        """The groups that could be the reference. Of two chosen regimes, the second is."""
        kind, stage = form.peek(self._compare) or ("", "")
        if kind == "stage":
            return [((stage, a), words, a) for a, words in self._groups.arms(stage)]
        if kind == "all":
            names = self._groups.regime_names
            return [(key, words, names[key]) for key, words in self._groups.regimes]
        return []

    def groups(self) -> list[Group]:
        fields: list[Field | None] = [self._role, self._outcome, self._compare, *self._pair]
        fields += [self._summary, self.adjust, self._missing, self.subgroups, self._sensitivity]
        more = "Visit, margin, reference or cost"
        return [
            Group(self.title, [field for field in fields if field is not None]),
            Group(more, self._estimand.fields(), folded=True, continues=True),
        ]

    def read(self, analysis: Section, strata: Sequence[str]) -> None:
        """Fill in the ``[[analysis]]`` table. `strata` are the stratification factors."""
        form = analysis.form
        analysis.blame(self._compare)
        analysis.put("role", "primary")
        analysis.read("role", self._role)
        if self._outcome is not None:
            form.read(self._outcome)
        analysis.put("outcome", self.outcome.words, self._outcome)
        self._read_comparison(analysis)
        analysis.read("summary", self._summary)
        pools = self.summary.takes("outcome_model", self._estimand.has_window)
        self._read_adjustment(analysis, strata, self.outcome, pools)
        analysis.read("missing", self._missing)
        analysis.read("subgroups", self.subgroups)
        analysis.read("sensitivity", self._sensitivity)
        self._estimand.read(analysis)
        self.outcome.strategies.read(analysis)

    def read_for(self, outcome: OutcomeFields, analysis: Section, strata: Sequence[str]) -> None:
        """Fill in this comparison as a secondary one, for an outcome that has none of its own."""
        summary = SUMMARIES[next(iter(summary_menu(outcome.outcome_type, bool(outcome.times))))]
        analysis.blame(outcome.source)
        analysis.put("role", "secondary")
        analysis.put("outcome", outcome.words)
        self._require_effect_on(outcome, analysis.form)
        self._read_comparison(analysis)
        self._read_adjustment(analysis, strata, outcome, summary.takes("outcome_model", False))
        missing = None if self._missing is None else analysis.form.read(self._missing)
        if missing in _for_outcome(MISSING_DATA.menu, outcome, summary):
            analysis.put("missing", missing, self._missing)
        outcome.strategies.read(analysis)

    def _require_effect_on(self, outcome: OutcomeFields, form: Form) -> None:
        """Refuse to lend this comparison to an outcome that is measured before its stage."""
        (_, stage), last = form.peek(self._compare) or ("", None), form.peek(outcome.through)
        if stage in self._stages and last and self._stages.index(stage) > self._stages.index(last):
            form.refuse(
                outcome.through,
                "The primary comparison is of a later stage. Raise the “Number of comparisons”, "
                "and give this outcome one of its own.",
            )

    def _read_comparison(self, analysis: Section) -> None:
        kind, stage = analysis.form.read(self._compare) or ("", "")
        pair = [self._groups.regime_names.get(analysis.form.read(menu)) for menu in self._pair]
        comparisons = {"stage": {"stage": stage}, "pair": {"regimes": pair}, "all": "all"}
        analysis.put("compare", comparisons.get(kind), self._compare)
        analysis.index[*analysis.place, "compare", "regimes"] = self._pair[1]

    def _read_adjustment(
        self, analysis: Section, strata: Sequence[str], outcome: OutcomeFields, pools: bool
    ) -> None:
        form = analysis.form
        baseline = None if outcome.baseline is None else form.read(outcome.baseline)
        columns = dict.fromkeys(filter(None, [baseline, *strata, *form.read(self.adjust)]))
        analysis.put("adjust", list(columns), self.adjust)
        if columns and pools:
            # One slope for each covariate: a slope for each arm wastes a small trial's people.
            analysis.put("outcome_model", "pooled")
