"""A rule for each decision of a trial."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smarterlearn._messages import Kind, is_number, listing, plain, suggestion
from smarterlearn._types import Column, Label, SklearnModel
from smarterlearn.trial._design._fitted import rules_of
from smarterlearn.trial._design._stage import Branch, FrozenDict, Stage, column_name, label_text

if TYPE_CHECKING:
    from smarterlearn.trial._design._design import SMARTDesign
    from smarterlearn.trial._recommend import TableOrPerson

Rule = Label | Mapping[Any, Label | None] | Callable[[Any], Any] | None


def name_from_choices(choices: list[Label], *, quoted: bool = False) -> str:
    """The literature's name for a sequence of choices, such as "(1, -1)".

    With `quoted`, a label that holds a comma or a quotation mark is put in quotation marks.
    """
    texts = list(map(label_text, choices))
    if quoted:
        texts = list(map(_quoted, texts))
    return f"({', '.join(texts)})"


def _quoted(text: str) -> str:
    """Quote as CSV does."""
    if "," in text or '"' in text:
        return '"' + text.replace('"', '""') + '"'
    return text


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Regime:
    """A dynamic treatment regime: what to give at each stage, knowing the history so far.

    Parameters
    ----------
    rules : dict, or a fitted learner
        Maps each treatment column to a label, to a dict from history to label, or to a function
        that takes a DataFrame of the history so far and returns one label per row; a Series is
        matched to the rows by its index. A rule applies only where the design offers a choice.
        Write functions at the top level of a module if the regime is to be pickled.
        A fitted learner, Pipeline or search gives copies of its transformers and rules, without
        the trial's rows.
    name : str, optional
        The name in results. Without one, a regime of constants is named by its choices, as an
        embedded regime is, and any other by its position in the list ("regime 2").

    See Also
    --------
    SMARTDesign.embedded_regimes : The regimes that a design embeds.
    SMARTERValue : Estimate the mean outcome under each regime.

    Examples
    --------
    >>> Regime({"A1": 1, "A2": -1}).name
    '(1, -1)'
    """

    rules: Mapping[Column, Rule]
    _given_name: str | None

    def __init__(
        self, rules: Mapping[Column, Rule] | SklearnModel, name: str | None = None
    ) -> None:
        if hasattr(rules, "fit") and not isinstance(rules, type):
            rules, own_name = rules_of(rules)
            name = own_name if name is None else name
        if not isinstance(rules, Mapping) or not rules:
            raise Kind.REGIME.error(
                f"rules must be a dict from treatment column to rule, such as {{'A1': 1, 'A2': "
                f"-1}}, but is {rules!r}."
            )
        if name is not None and not (isinstance(name, str) and name):
            raise Kind.REGIME.error(f"A regime's name must be non-empty text, but is {name!r}.")
        vars(self)["rules"] = FrozenDict(
            (column_name("A key of rules", column), _read_rule(column, rule))
            for column, rule in rules.items()
        )
        vars(self)["_given_name"] = name

    @property
    def name(self) -> str | None:
        """The name given, else that of the choices; None for an unnamed regime with a function."""
        if self._given_name is not None or not self._is_constant:
            return self._given_name
        choices: list[Any] = []
        for rule in self.rules.values():
            choices.extend(rule.values() if isinstance(rule, Mapping) else [rule])
        return name_from_choices([choice for choice in choices if choice is not None])

    def predict(self, X: "TableOrPerson", design: "SMARTDesign | None" = None) -> Any:
        """Recommend a treatment at each stage, given each person's observed earlier treatments.

        Parameters
        ----------
        X : DataFrame, or a dict or Series of one person's values
            The history so far. Baseline columns alone are enough for the first stage.
        design : SMARTDesign, optional
            Learned, tree and embedded regimes know their own.

        Returns
        -------
        DataFrame of shape (n_participants, n_stages), or a Series by stage for one person
            Missing where the design offers no choice or the history is not known yet.
        """
        from smarterlearn.trial._design._design import check_design
        from smarterlearn.trial._recommend import recommend

        known = [
            vars(self).get("_design"),
            *(getattr(r, "design", None) for r in self.rules.values()),
        ]
        design = next((each for each in [design, *known] if each is not None), None)
        if design is None:
            raise Kind.ARGUMENT.error(
                "This regime does not know its design, which says who has a choice.",
                "Call predict(X, design).",
            )
        return recommend(self, X, check_design(design)._declared)

    @property
    def _is_constant(self) -> bool:
        """Whether the choices depend on nothing but the design's tailoring columns."""
        return not any(map(callable, self.rules.values()))

    def _choice(self, stage: Stage, branch: Branch) -> Label | None:
        """What a constant rule picks for one history; None where it says nothing."""
        rule: Any = self.rules.get(stage.treatment)
        if not isinstance(rule, Mapping):
            return rule
        history = stage._declared_history(branch)
        return rule.get(history, rule.get(history[0]) if len(history) == 1 else None)

    def _check_keys(self, stages: tuple[Stage, ...]) -> None:
        """Refuse rules for columns or histories that the design does not have."""
        by_column = {stage.treatment: stage for stage in stages}
        for column, rule in self.rules.items():
            if column not in by_column:
                raise Kind.REGIME.error(
                    f"A regime has a rule for {column!r}, but the design's treatment columns are "
                    f"{listing(by_column)}.",
                    suggestion(column, by_column),
                )
            stage = by_column[column]
            for history in rule if isinstance(rule, Mapping) else ():
                if stage.given is None or stage._key(history) not in stage.options:
                    listed = listing(stage.options) if stage.given is not None else "none"
                    raise Kind.REGIME.error(
                        f"A regime's rule for {column!r} has the history {history!r}, but the "
                        f"design lists {listed}.",
                        "To tailor on other columns, write a function.",
                    )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regime) and (self.rules, self.name) == (other.rules, other.name)

    def __hash__(self) -> int:
        return hash((frozenset(self.rules), self.name))

    def __repr__(self) -> str:
        name = "" if self._given_name is None else f", name={self._given_name!r}"
        return f"Regime({self.rules!r}{name})"

    def __str__(self) -> str:
        return self.name or repr(self)


def _read_rule(column: Column, rule: object) -> Rule:
    if callable(rule):
        return rule
    if isinstance(rule, Mapping):
        return FrozenDict((plain(key), _read_label(column, label)) for key, label in rule.items())
    return _read_label(column, rule)


def _read_label(column: Column, value: object) -> Label | None:
    label = plain(value)
    if label is None or is_number(label) or isinstance(label, str | bool):
        return label
    raise Kind.REGIME.error(
        f"The rule for {column!r} holds {label!r}.",
        "A rule is a label, a dict from history to label, or a function of the history.",
    )
