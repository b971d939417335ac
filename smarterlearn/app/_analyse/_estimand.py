"""What few comparisons need: a visit, a margin, a reference, a cost and further predictors."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from smarterlearn._analysis import Summary
from smarterlearn._messages import is_number
from smarterlearn._options import SCALE
from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._outcomes import BINARY, OutcomeFields
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable, split_codes
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Field, Name, Number, Pick, hypothesis_field, pick_field

#: By their keys in a plan, the label and the help of the lists of further predictors.
_PREDICTORS = {
    "auxiliary": (
        "Further predictors of missing outcomes",
        "They adjust nothing. The outcome's earlier visits are used anyway.",
    ),
    "censoring_covariates": (
        "Predictors of dropout",
        "Columns that foretell both leaving and the event.",
    ),
}


class EstimandFields:
    """The folded fields of one comparison. Their ids start with `key`.

    `references` has each group that could be the reference: its meaning, its words, and its name
    in a plan.
    """

    def __init__(
        self,
        key: str,
        of: str,
        form: Form,
        table: DataTable,
        described: Described,
        outcomes: Sequence[OutcomeFields],
        outcome: OutcomeFields,
        summary: Summary,
        references: Sequence[tuple[Any, str, Any]],
    ) -> None:
        self._key, self._of, self._file = key, of, table.file
        self._outcomes, self._outcome = outcomes, outcome
        self._references = {meaning: name for meaning, _, name in references}
        self._visits = self._visit_fields(summary)
        self._reference = self._cost = self._worth = None
        if references:
            hint = "Each other group is then compared with this one alone."
            groups = [(meaning, words) for meaning, words, _ in references]
            self._reference = self._menu("reference", "Reference group", hint, "None", groups)
        #: Whether a period other than the whole follow-up is compared.
        self.has_window = len(self._visits) == 2 and any(map(form.peek, self._visits))
        takes = partial(summary.takes, has_window=self.has_window)
        self._scale = self._scale_field(summary)
        scale = None if self._scale is None else form.peek(self._scale)
        self._hypothesis = hypothesis_field(self._id("hypothesis"), of=of)
        of_risks = outcome.outcome_type is BINARY and summary.name == "final"
        largest = 1 if of_risks and scale in (None, "difference") else 1e12
        self._margins = self._margin_fields(largest, outcome.columns, summary.name, scale)
        self._alpha = Number(
            self._id("alpha"),
            "Significance level",
            "One minus the confidence level. By default 0.05, shared by the primary comparisons.",
            None,
            high=0.5,
            step=0.01,
            optional=True,
            of=of,
        )
        if takes("cost"):
            self._cost, self._worth = self._cost_fields()
        #: The number of the outcome that is the cost, if one is.
        self.cost: int | None = None if self._cost is None else form.peek(self._cost)
        among = [column for column in described.others if column not in outcome.columns]
        self._predictors = {
            name: table.checklist(f"{key}_{name}", label, hint, among=among, of=of, watched=True)
            for name, (label, hint) in _PREDICTORS.items()
            if takes(name)
        }

    def _id(self, name: str, *meaning: object) -> str:
        return self._file.id(f"{self._key}_{name}", *meaning)

    def _menu(
        self, name: str, label: str, hint: str, none: str, offered: Sequence[tuple[Any, str]]
    ) -> Pick:
        offered = [(None, none), *offered]
        settings: dict[str, Any] = {"menu": True, "of": self._of, "watched": True}
        return pick_field(self._id(name), label, hint, offered, None, **settings)

    def _visit_fields(self, summary: Summary) -> list[Pick]:
        """One visit to compare, or the first and last of a period."""
        visits = [(column, column) for column in self._outcome.times]
        if not visits:
            return []
        if summary.takes("at", has_window=False):
            hint = "Later stages are left out of a comparison at an earlier visit."
            return [self._menu("at", "Visit to compare", hint, "The last", visits)]
        if not summary.takes("during", has_window=True):
            return []
        return [
            self._menu("from", "From visit", "The start of the period.", "The first", visits),
            self._menu("to", "To visit", "The end of the period.", "The last", visits),
        ]

    def _scale_field(self, summary: Summary) -> Pick | None:
        has_odds = self._outcome.censored or self._outcome.outcome_type is BINARY
        scales = [scale for scale in summary.scales if scale != "odds_ratio" or has_odds]
        if len(scales) < 2:
            return None
        offered = [(scale, SCALE.menu[scale]) for scale in scales]
        return self._menu("scale", SCALE.label, "A margin is on this scale.", "The usual", offered)

    def _margin_fields(self, largest: float, *units: object) -> list[Number]:
        """The margin and the limits of equivalence, which hold only for the same `units`."""

        def limit(name: str, label: str, hint: str, low: float, hypothesis: str) -> Number:
            when = self._hypothesis.being(hypothesis)
            key = self._id(name, *units)
            return Number(key, label, hint, None, low=low, high=largest, when=when, of=self._of)

        unit = "In the outcome's units, with 0.1 for a share of 10%, or a ratio for ratios."
        hint = (
            "How much worse the first group under Compare may be or, if there is a reference "
            f"group, each other group. {unit}"
        )
        return [
            limit("margin", "Margin", hint, 0, "noninferiority"),
            limit("low", "Lower limit", unit, -largest, "equivalence"),
            limit("high", "Upper limit", "The limits enclose no difference.", 0, "equivalence"),
        ]

    def _cost_fields(self) -> tuple[Pick, Name]:
        others = [o for o in self._outcomes if o is not self._outcome and not o.censored]
        hint = "For cost-effectiveness. First add each person's cost as another outcome."
        cost = self._menu("cost", "Cost", hint, "None", [(o.j, o.words) for o in others])
        worth = Name(
            self._id("worth"),
            "Willingness to pay",
            "For one unit of improvement. Give several between semicolons, as in 100; 500.",
            "",
            optional=True,
            when=cost.meaning(*(o.j for o in others)),
            of=self._of,
        )
        return cost, worth

    def fields(self) -> list[Field]:
        fields: list[Field | None] = [*self._visits, self._reference, self._scale]
        fields += [self._hypothesis, *self._margins]
        fields += [self._alpha, self._cost, self._worth, *self._predictors.values()]
        return [field for field in fields if field is not None]

    def read(self, analysis: Section) -> None:
        """Fill in these keys of the ``[[analysis]]`` table."""
        form = analysis.form
        self._read_visits(analysis)
        if self._reference is not None:
            reference = self._references.get(form.read(self._reference))
            analysis.put("reference", reference, self._reference)
        analysis.read("scale", self._scale)
        margin, low, high = map(form.read, self._margins)
        if low is None:
            analysis.put("margin", margin, self._margins[0] if margin else self._hypothesis)
        else:
            analysis.put("margin", [low, high], self._margins[1])
        analysis.read("alpha", self._alpha)
        if self._cost is not None and self._worth is not None:
            cost, worth = form.read(self._cost), split_codes(form.read(self._worth) or "")
            if not all(map(is_number, worth)):
                form.refuse(self._worth, "Enter numbers, between semicolons.")
            analysis.put("cost", None if cost is None else self._outcomes[cost].words, self._cost)
            analysis.put("worth", worth, self._worth)
        for key, columns in self._predictors.items():
            analysis.read(key, columns)

    def _read_visits(self, analysis: Section) -> None:
        columns, times = list(map(analysis.form.read, self._visits)), self._outcome.times
        if len(columns) == 1:
            analysis.put("at", times.get(columns[0]), self._visits[0])
            visit, name = columns[0], self._outcome.words
            if visit and visit != name and name in times:
                text = f"Name the outcome, or the report will call the values of {visit} “{name}”."
                analysis.form.refuse(self._outcome.name, text)
        elif any(columns):
            visits = self._outcome.columns
            first, last = columns[0] or visits[0], columns[1] or visits[-1]
            analysis.put("during", [times[first], times[last]], self._visits[0])
