"""One decision point of a trial."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

from smarterlearn._messages import Kind, is_number, listing, plain
from smarterlearn._types import Column, Label

#: One value for each tailoring column; None where it is blank by design.
History = tuple[Label | None, ...]
#: Labels with equal probabilities, or a dict from label to probability.
Options = Sequence[Label] | Mapping[Any, float]

#: Probabilities may miss a sum of 1 by this much, as thirds that are written to seven decimals do.
_SUM_TOLERANCE = 1e-6


class FrozenDict(dict[Any, Any]):
    """A dict that refuses changes, and pickles."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("Designs and regimes cannot be changed. Build a new one instead.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class ReasonColumn(str):
    """The name of a tailoring column that was added to a stage for intercurrent events."""

    __slots__ = ()


def label_text(label: object) -> str:
    """Write a label as it appears in names: 1.0 reads as 1."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


@dataclass(frozen=True)
class Branch:
    """What one stage does for people with one history."""

    history: History
    labels: tuple[Label, ...]
    probabilities: tuple[float, ...]
    start: float | None

    @property
    def randomized(self) -> bool:
        return len(self.labels) > 1


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Stage:
    """One decision point: who is randomized, among which options, knowing what.

    Parameters
    ----------
    treatment : str or int
        The column that holds this stage's treatment.
    options : list, dict or None
        A list of labels (equal probabilities) or a dict from label to probability. With
        `given`, a dict from history to one of those. None, or a list of one label, means "not
        randomized": the treatment column is ignored there.
    given : str or list of str, optional
        The tailoring column, or several (histories are then tuples). Every history must be
        listed. Inside a history, None stands for a column that is blank by design, such as the
        earlier treatment of someone who was not randomized then.
    covariates : list of str
        Columns first measured after the previous decision and before this one. They may be blank
        for people who are not randomized at this stage.
    start : float or dict, optional
        The earliest time at which the stage can begin, or a dict of such times by history. The
        first stage starts at 0 unless told.
    enrichment : str, optional
        A true/false column that marks people who joined the study at this stage.
    probability : str, optional
        A column with each person's probability of the treatment that they received.
    observational : bool, default False
        The treatment was chosen, not randomized, and the history is taken to hold every
        confounder. Options are then lists, and estimators estimate the probabilities from the
        history.

    See Also
    --------
    SMARTDesign : The stages of a trial, in time order.

    Examples
    --------
    >>> Stage("A2", {0: ["add", "switch"], 1: None}, given="R").options
    {0: {'add': 0.5, 'switch': 0.5}, 1: None}
    """

    treatment: Column
    options: Any
    given: Column | tuple[Column, ...] | None
    covariates: tuple[Column, ...]
    start: Any
    enrichment: Column | None
    probability: Column | None
    observational: bool = False

    def __init__(
        self,
        treatment: Column,
        options: Iterable[Label] | Mapping[Any, Any] | None,
        *,
        given: Column | Iterable[Column] | None = None,
        covariates: Iterable[Column] = (),
        start: float | Mapping[Any, float] | None = None,
        enrichment: Column | None = None,
        probability: Column | None = None,
        observational: bool = False,
    ) -> None:
        fields = vars(self)
        fields["treatment"] = column_name("treatment", treatment)
        if isinstance(given, Iterable) and not isinstance(given, str):
            fields["given"] = column_names("given", given) or None
        else:
            fields["given"] = None if given is None else column_name("given", given)
        fields["covariates"] = column_names("covariates", covariates)
        for role, column in (("enrichment", enrichment), ("probability", probability)):
            fields[role] = None if column is None else column_name(role, column)
        fields["observational"] = self._read_observational(plain(observational))
        fields["options"] = self._read_options(options)
        fields["start"] = self._read_start(start)
        if len({label_text(label) for label in self._labels}) < len(self._labels):
            raise Kind.DESIGN.error(
                f"Stage {self.treatment!r} has labels that read alike: {listing(self._labels)}.",
                "Write each label one way, as a number or as text.",
            )

    def _read_observational(self, observational: object) -> bool:
        if not isinstance(observational, bool):
            raise Kind.DESIGN.error(
                f"observational of stage {self.treatment!r} must be true or false, not "
                f"{observational!r}."
            )
        if observational and self.probability is not None:
            raise Kind.DESIGN.error(
                f"Stage {self.treatment!r} is observational, so its probabilities are estimated, "
                f"but it names a column of known ones, {self.probability!r}.",
                "Keep probability if the treatment was randomized, and observational if it was "
                "chosen.",
            )
        return observational

    def _read_choices(self, choices: object, where: str) -> FrozenDict | tuple[Label, ...] | None:
        """One history's options: label to probability, or bare labels where none is known."""
        if self.observational and isinstance(choices, Mapping):
            raise Kind.DESIGN.error(
                f"{where} has options={choices!r}, but an observational stage has no known "
                "probabilities.",
                "Give its options as a list; if the keys are histories, name their column with "
                "given=.",
            )
        options = read_options(choices, where)
        return tuple(options) if options and self.observational else options

    def _read_options(self, options: object) -> Any:
        where = f"Stage {self.treatment!r}"
        if self.given is None:
            return self._read_choices(options, where)
        if not isinstance(options, Mapping) or not options or any(map(is_number, options.values())):
            raise Kind.DESIGN.error(
                f"{where} has given={self.given!r}, so options must be a dict from each history to "
                f"its options, such as {{0: [1, -1], 1: None}}, but is {options!r}."
            )
        return FrozenDict(
            (self._key(history), self._read_choices(choices, f"{where}, history {history!r},"))
            for history, choices in options.items()
        )

    def _read_start(self, start: Any) -> Any:
        if not isinstance(start, Mapping):
            return None if start is None else self._time(start)
        if self.given is None:
            raise Kind.DESIGN.error(
                f"Stage {self.treatment!r} has a start by history but no tailoring column.",
                "Give one number, or name the column with given=.",
            )
        times = {self._key(history): self._time(time) for history, time in start.items()}
        unknown = [key for key in times if key not in self.options]
        absent = [key for key, o in self.options.items() if len(o or ()) > 1 and key not in times]
        if unknown or absent:
            fault = f"has unknown {listing(unknown)}" if unknown else f"lacks {listing(absent)}"
            raise Kind.DESIGN.error(
                f"start of stage {self.treatment!r} {fault}.",
                f"It needs a time for each randomized history among {listing(self.options)}.",
            )
        return FrozenDict((key, times[key]) for key in self.options if key in times)

    def _time(self, time: object) -> float:
        if not is_number(time):
            raise Kind.DESIGN.error(
                f"start of stage {self.treatment!r} must be a number, not {time!r}."
            )
        return plain(time)

    def _key(self, history: Any) -> Any:
        """A history as `options` is keyed: a tuple if `given` is a list, else one value."""
        values = history if isinstance(history, tuple) else (history,)
        if len(values) != len(self._tailoring):
            raise Kind.DESIGN.error(
                f"History {history!r} of stage {self.treatment!r} needs one value for each "
                f"tailoring column: {listing(self._tailoring) or 'the stage has none'}."
            )
        where = f"Stage {self.treatment!r}, history {history!r},"
        values = tuple(None if value is None else _label(value, where) for value in values)
        return values if isinstance(self.given, tuple) else values[0]

    @cached_property
    def _tailoring(self) -> tuple[Column, ...]:
        """The tailoring columns, always as a tuple."""
        if self.given is None:
            return ()
        return self.given if isinstance(self.given, tuple) else (self.given,)

    @cached_property
    def _branches(self) -> tuple[Branch, ...]:
        """One branch per history, in the order written; a single one without `given`."""
        by_history = {(): self.options} if self.given is None else self.options
        return tuple(
            Branch(
                key if isinstance(key, tuple) else (key,),
                tuple(choices or ()),
                _shares(choices),
                self.start.get(key) if isinstance(self.start, Mapping) else self.start,
            )
            for key, choices in by_history.items()
        )

    @cached_property
    def _labels(self) -> tuple[Label, ...]:
        """Every label that is randomized under some history. Treatment codes index this."""
        randomized = (branch for branch in self._branches if branch.randomized)
        return tuple(dict.fromkeys(label for branch in randomized for label in branch.labels))

    def _describe(self, branch: Branch) -> str:
        """A history in words, such as "A1 = 1, R = 0"."""
        pairs = list(zip(self._tailoring, branch.history, strict=True))
        if self._reason(branch) is not None:
            pairs = [(column, value) for column, value in pairs if value is not None]
        elif self._reason_columns:
            pairs = pairs[: -len(self._reason_columns)]
            if not pairs:
                return "no intercurrent event"
        return ", ".join(f"{c} = {'blank' if v is None else label_text(v)}" for c, v in pairs)

    @cached_property
    def _reason_columns(self) -> tuple[ReasonColumn, ...]:
        """The tailoring columns that were added for intercurrent events. They come last."""
        return tuple(column for column in self._tailoring if isinstance(column, ReasonColumn))

    def _reason(self, branch: Branch) -> Label | None:
        """The intercurrent event that stopped the people of a history, here or earlier."""
        reasons = branch.history[len(self._tailoring) - len(self._reason_columns) :]
        return next((reason for reason in reasons if reason is not None), None)

    def _declared_history(self, branch: Branch) -> History:
        """A history without the columns that were added for intercurrent events."""
        return branch.history[: len(self._tailoring) - len(self._reason_columns)]

    @cached_property
    def _declared(self) -> "Stage":
        """The stage without the histories that were added for intercurrent events."""
        if not self._reason_columns:
            return self
        kept = {self._declared_history(b): b for b in self._branches if self._reason(b) is None}
        options = {history: self.options[branch.history] for history, branch in kept.items()}
        given = self._tailoring[: -len(self._reason_columns)]
        start = self.start
        if isinstance(start, Mapping):
            start = {history: b.start for history, b in kept.items() if b.start is not None}
        if not given:
            return replace(self, options=options[()], given=None)
        return replace(
            self, options=options, given=given[0] if len(given) == 1 else given, start=start
        )

    def _settings(self) -> dict[str, Any]:
        """The keyword arguments that rebuild this stage."""
        names = ("given", "covariates", "start", "enrichment", "probability")
        settings = {name: getattr(self, name) for name in names}
        return settings | ({"observational": True} if self.observational else {})

    def _identity(self) -> tuple[Any, ...]:
        columns = self.treatment, self._tailoring, self.covariates
        return *columns, self._branches, self.enrichment, self.probability, self.observational

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stage) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.treatment, self.options, self._settings())

    def __repr__(self) -> str:
        def short(choices: Options | None) -> object:
            return list(choices) if choices and len(set(_shares(choices))) == 1 else choices

        if self.given is None:
            options = short(self.options)
        else:
            options = {history: short(choices) for history, choices in self.options.items()}
        extras = "".join(
            f", {name}={list(value) if isinstance(value, tuple) else value!r}"
            for name, value in self._settings().items()
            if value is not None and value != ()
        )
        return f"Stage({self.treatment!r}, {options!r}{extras})"


def _shares(choices: Options | None) -> tuple[float, ...]:
    """The probabilities of one history's options. Equal ones stand in where none is known."""
    if isinstance(choices, Mapping):
        return tuple(choices.values())
    if not choices:
        return ()
    return (1 / len(choices),) * len(choices)


def _rebuild(treatment: Column, options: Options | None, settings: dict[str, Any]) -> Stage:
    return Stage(treatment, options, **settings)


def column_name(role: str, name: object) -> Column:
    """Check that `name` can name a column."""
    name = plain(name)
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise Kind.DESIGN.error(f"{role} must be a column's name or position, but is {name!r}.")
    return name


def column_names(role: str, names: object) -> tuple[Column, ...]:
    """Read one column name or a list of them."""
    if names is None:
        return ()
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    columns = tuple(column_name(role, name) for name in names)
    if len(set(columns)) < len(columns):
        raise Kind.DESIGN.error(
            f"{role} names a column twice: {listing(columns)}.", "List each once."
        )
    return columns


def _label(value: object, where: str) -> Label:
    label = plain(value)
    if is_number(label) or isinstance(label, bool) or (isinstance(label, str) and label.strip()):
        return label
    raise Kind.DESIGN.error(
        f"{where} has the label {label!r}.", "Labels are numbers or non-empty text."
    )


def read_options(options: object, where: str) -> FrozenDict | None:
    """Read a list of labels or a dict of probabilities as label to probability."""
    if options is None:
        return None
    if isinstance(options, str | Set) or not isinstance(options, Iterable):
        raise Kind.DESIGN.error(
            f"{where} has options={options!r}.",
            "Give a list of labels, a dict from label to probability, or None.",
        )
    labels = [_label(label, where) for label in options]
    if not labels or len(set(labels)) < len(labels):
        raise Kind.DESIGN.error(
            f"{where} has the options {labels!r}.",
            "List each label once, or write None where nobody is randomized.",
        )
    if not isinstance(options, Mapping):
        return FrozenDict((label, 1 / len(labels)) for label in labels)
    shares = list(options.values())
    if not all(map(is_number, shares)):
        raise Kind.DESIGN.error(
            f"{where} has the probabilities {listing(shares)}, which are not all numbers.",
            "If the keys are histories, name their column with given=.",
        )
    if min(shares) <= 0 or not math.isclose(sum(shares), 1, abs_tol=_SUM_TOLERANCE):
        raise Kind.DESIGN.error(
            f"{where} has the probabilities {listing(shares)}, which sum to {sum(shares):g}.",
            "Each must be above 0 and they must sum to 1; leave out an option that nobody can get.",
        )
    return FrozenDict(zip(labels, map(float, shares), strict=True))
