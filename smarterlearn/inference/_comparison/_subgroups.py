"""What a result by subgroup knows of its rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smarterlearn._types import Column, Floats

if TYPE_CHECKING:
    from smarterlearn.inference._estimates import Estimates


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
