"""What a result by subgroup knows of its rows."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from smarterlearn._compat import restore_state
from smarterlearn._types import Column, Floats, Label

if TYPE_CHECKING:
    from smarterlearn.inference._estimates import Estimates


class OptionPair(NamedTuple):
    """The two options of a main effect."""

    treatment: Column
    first: Label
    second: Label
    #: What follows the options in the row's name: their histories and the scale, if any.
    detail: str


@dataclass(frozen=True)
class Subgroups:
    """The same comparisons, made at each level of a column."""

    column: Column
    #: By row: the level in words, its label (None where a number was cut), and the comparison.
    levels: tuple[str, ...]
    values: tuple[Any, ...]
    comparisons: tuple[str, ...]
    #: Contrasts of the rows, or of the logarithms of ratios, that are 0 without interaction.
    interaction: Floats
    #: The comparisons in everyone, and the means behind each row. The bootstrap pools neither.
    overall: "Estimates | None"
    means: "Estimates | None"
    #: By comparison; empty where regimes are compared.
    option_pairs: dict[str, OptionPair]

    __setstate__ = restore_state

    def plus(self, other: "Subgroups") -> Self:
        """Of the sum of two results with the same rows."""
        overall = self.overall + other.overall if self.overall and other.overall else None
        means = self.means + other.means if self.means and other.means else None
        return replace(self, overall=overall, means=means)

    def times(self, factor: float) -> Self:
        """Of the result times a number."""
        overall, means = (part and factor * part for part in (self.overall, self.means))
        return replace(self, overall=overall, means=means)

    def shifted(self, constant: float) -> Self:
        """Of the result plus a number, which is no longer a contrast of the means."""
        return replace(self, overall=self.overall and self.overall + constant, means=None)
