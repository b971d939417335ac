"""Which treatment is which, while the user renames them and moves them between arms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from smarterlearn._types import Label

#: The position of a stage, and a treatment's name there.
Treatment = tuple[int, Label]


@dataclass(frozen=True)
class TreatmentIds:
    """A number for each treatment. Its cost and all else that is said of it are kept under that."""

    #: For every name that a treatment has had, the oldest first.
    numbers: Mapping[Treatment, int] = field(default_factory=dict)
    #: By the id of a field for a name, the number of the treatment that it held last.
    places: Mapping[str, int] = field(default_factory=dict)

    def after(self, present: Sequence[Treatment], typed: Mapping[str, Treatment]) -> "TreatmentIds":
        """The numbers once the design has the treatments `present`, `typed` in these fields.

        A known name keeps its number wherever it stands. A new name takes over the number of the
        one that it replaces, unless that treatment is still in the design.
        """
        holders: dict[int, Treatment] = {}
        for treatment, number in self.numbers.items():
            if treatment in present:
                holders.setdefault(number, treatment)
        numbers = dict(self.numbers)
        for treatment in present:
            if treatment in holders.values():
                continue
            replaced = [n for place, n in self.places.items() if typed.get(place) == treatment]
            unused = max(numbers.values(), default=-1) + 1
            numbers[treatment] = next((n for n in replaced if n not in holders), unused)
            holders[numbers[treatment]] = treatment
        places = {place: numbers[treatment] for place, treatment in typed.items()}
        return TreatmentIds(numbers, {**self.places, **places})
