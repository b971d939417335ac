"""The options of one stage that a comparison names, and who could have had them all."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

from smarterlearn._messages import Argument, Kind, Phrase, listing, must_be, plain, suggestion
from smarterlearn._models import OptionSet
from smarterlearn._types import Column, Label
from smarterlearn.trial import SMARTDesign, Stage, label_text, structure

#: Some labels of a stage, or named groups of them.
OptionsLike = Sequence[Label] | Mapping[Any, Label | Sequence[Label]]


@dataclass(frozen=True)
class StageOption:
    """A treatment of one stage, or a named group of them, within the histories that offer it."""

    design: SMARTDesign
    #: The stage's position in the design.
    k: int
    #: The histories within which it is compared with the other options.
    option_set: OptionSet
    #: The treatment's label, or the group's name.
    label: Label
    #: Whether the stage has other sets of options, from which names must tell this one.
    among_others: bool
    #: The labels of a named group; empty for a single treatment.
    grouped: tuple[Label, ...] = ()

    @property
    def treatment(self) -> Column:
        """The stage's treatment column."""
        return self.design.stages[self.k].treatment

    @property
    def labels(self) -> tuple[Label, ...]:
        """The treatments that count as this option."""
        return self.grouped or (self.label,)

    @property
    def codes(self) -> tuple[int, ...]:
        """The positions of `labels` among the stage's, as a `Trial` holds treatments."""
        return tuple(map(structure.labels(self.design.stages[self.k]).index, self.labels))

    @property
    def code(self) -> int:
        """The one code of an option that is a single treatment."""
        (code,) = self.codes
        return code

    @property
    def suffix(self) -> str:
        """The histories that are offered this option, where a name needs them."""
        return f" | {self.option_set.text}" if self.among_others else ""

    @property
    def name(self) -> str:
        """The row of this option's mean or curve, as in "A2 = 1 | R = 0"."""
        return f"{self.treatment} = {label_text(self.label)}{self.suffix}"


def find_label(given: object, labels: Sequence[Label]) -> Label | None:
    """The label that was meant, which a file or a command line may have given as text."""
    given = plain(given)
    if not isinstance(given, str | int | float):
        return None
    same = [label for label in labels if label == given]
    spelt = [label for label in labels if label_text(label) == label_text(given)]
    return next(iter(same or spelt), None)


def _is_collection(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _label(stage: Stage, given: object) -> Label:
    labels = structure.labels(stage)
    label = find_label(given, labels)
    if label is None:
        raise Kind.ARGUMENT.error(
            Phrase(
                "{} lists {!r}, to which nobody is randomized at stage {!r}.",
                Argument("options"),
                plain(given),
                stage.treatment,
            ),
            f"Choose from {listing(labels, 12)}.{suggestion(given, labels)}",
            column=stage.treatment,
        )
    return label


def _read(stage: Stage, options: OptionsLike) -> list[tuple[Label, tuple[Label, ...]]]:
    """Each option's label or name, with its labels if it is a named group."""
    if not isinstance(options, Mapping):
        listed = list(options) if _is_collection(options) else None
        if listed is None or any(map(_is_collection, listed)):
            raise must_be("options", "a list of labels, or a dict of named groups of them", options)
        return [(_label(stage, given), ()) for given in listed]
    groups = []
    for name, given in options.items():
        members = list(given) if _is_collection(given) else [given]
        if not members:
            raise Kind.ARGUMENT.error(
                Phrase("The group {!r} of {} is empty.", name, Argument("options")),
                "List its treatments, or leave it out.",
                column=stage.treatment,
            )
        groups.append((plain(name), tuple(_label(stage, member) for member in members)))
    return groups


def _check_disjoint(stage: Stage, names: list[Label], groups: list[tuple[Label, ...]]) -> None:
    if len(groups) < 2:
        raise Kind.ARGUMENT.error(
            Argument("options") + f" needs two or more to compare, but has {len(groups)}.",
            f"Stage {stage.treatment!r} has {listing(structure.labels(stage), 12)}.",
            column=stage.treatment,
        )
    texts: list[Label] = [label_text(name) for name in names]
    for listed in ([label for group in groups for label in group], texts):
        repeated = [label for label in dict.fromkeys(listed) if listed.count(label) > 1]
        if repeated:
            raise Kind.ARGUMENT.error(
                Argument("options") + f" lists {listing(repeated)} more than once.",
                "Groups must not overlap: name each treatment once.",
                column=stage.treatment,
            )


def listed_options(design: SMARTDesign, k: int, options: OptionsLike) -> list[StageOption]:
    """The listed options of stage `k`, within the histories that offer every one of them.

    A history offers a named group if it offers any of the group's labels.
    """
    stage = design.stages[k]
    read = _read(stage, options)
    names, groups = [name for name, _ in read], [grouped or (name,) for name, grouped in read]
    _check_disjoint(stage, names, groups)
    branches, labels = structure.branches(stage), structure.labels(stage)
    eligible = [
        b
        for b, branch in enumerate(branches)
        if branch.randomized and all(set(group) & set(branch.labels) for group in groups)
    ]
    if not eligible:
        offered = dict.fromkeys(listing(b.labels, 12) for b in branches if b.randomized)
        raise Kind.ARGUMENT.error(
            f"At stage {stage.treatment!r}, {listing(names, 12)} are never offered together, so "
            "nobody was randomized between them.",
            f"Compare options from one of these sets: {'; '.join(offered)}.",
            column=stage.treatment,
        )
    shared = OptionSet(
        branches=tuple(eligible),
        options=tuple(labels.index(label) for group in groups for label in group),
        text=" or ".join(structure.describe(stage, branches[b]) for b in eligible),
    )
    return [
        StageOption(design, k, shared, name, among_others=False, grouped=grouped)
        for name, grouped in read
    ]
