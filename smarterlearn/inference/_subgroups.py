"""What a result by subgroup knows of its rows, and the contrasts of its test of interaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smarterlearn._types import Column, Floats
from smarterlearn.inference._wald import equality_contrasts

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


def interaction_contrasts(
    blocks: Sequence[tuple[tuple[str, ...], int]], span: Floats | None
) -> Floats:
    """Contrasts between the levels, for each direction in which a block's pairs can differ.

    A block is the names of all pairs of some groups at one level, and the number of those groups.
    Blocks with the same names are compared.
    """
    owner = np.array([b for b, (names, _) in enumerate(blocks) for _ in names])
    contrasts = []
    for names, count in dict(blocks).items():
        alike = [b for b, (other, _) in enumerate(blocks) if other == names]
        differences = np.subtract(*np.eye(count)[np.array(np.triu_indices(count, 1))])
        within = equality_contrasts(count, span) @ differences.T
        own = np.kron(equality_contrasts(len(alike), None), within)
        contrasts.append(np.zeros((len(own), len(owner))))
        contrasts[-1][:, np.isin(owner, alike)] = own
    return np.vstack(contrasts)
