"""One comparison repeated at each level of a column: its rows, and its test of interaction."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._messages import Kind
from smarterlearn._types import Floats
from smarterlearn.inference._comparison._groups import Comparison
from smarterlearn.inference._comparison._levels import Levels
from smarterlearn.inference._comparison._subgroups import Subgroups
from smarterlearn.inference._estimates import Estimates
from smarterlearn.inference._intervals._wald import equality_contrasts


@dataclass(frozen=True)
class SubgroupComparison:
    """The layout of a result by subgroup, for an estimator to fill with its numbers."""

    levels: Levels
    #: The names of the pairs that are compared in everyone.
    overall: list[str]
    #: In the order of the rows: a level's position, and a block of groups that is compared there.
    blocks: list[tuple[int, Comparison]]

    @property
    def _rows(self) -> list[tuple[int, str]]:
        return [(level, pair) for level, block in self.blocks for pair in block.pairs]

    @property
    def names(self) -> list[str]:
        """Each row's level, and its pair if there are several."""
        if len(self.overall) == 1:
            return [self.levels.name(level) for level, _ in self._rows]
        return [f"{self.levels.name(level)}: {pair}" for level, pair in self._rows]

    @property
    def notes(self) -> list[str]:
        """Names the pair, where the rows do not."""
        return [f"{self.overall[0]}, within each subgroup."] if len(self.overall) == 1 else []

    def interaction(self, span: Floats | None, remedy: str) -> Floats:
        """Contrasts by rows that are all 0 if the comparison is the same at every level.

        Blocks of the same groups are contrasted, in each direction in which their pairs can
        differ. `span` holds columns that span the groups' possible true values. If no two levels
        have such blocks, this raises an error with the estimator's `remedy`.
        """
        blocks = [block for _, block in self.blocks]
        owner = np.array([b for b, block in enumerate(blocks) for _ in block.pairs])
        contrasts = []
        for groups, block in {block.groups: block for block in blocks}.items():
            alike = [b for b, other in enumerate(blocks) if other.groups == groups]
            first, second = np.eye(len(groups))[np.transpose(block.positions)]
            within = equality_contrasts(len(groups), span) @ (first - second).T
            own = np.kron(equality_contrasts(len(alike), None), within)
            contrasts.append(np.zeros((len(own), len(owner))))
            contrasts[-1][:, np.isin(owner, alike)] = own
        if not any(map(len, contrasts)):
            raise Kind.TOO_FEW.error(
                f"No two levels of {self.levels.column!r} were offered the same options.",
                remedy,
                column=self.levels.column,
            )
        return np.vstack(contrasts)

    def describe(
        self, interaction: Floats, overall: Estimates, means: Estimates | None = None
    ) -> Subgroups:
        """What the result keeps of its rows, for its test and its forest plot."""
        rows = self._rows
        return Subgroups(
            column=self.levels.column,
            levels=tuple(self.levels.texts[level] for level, _ in rows),
            values=tuple(self.levels.values[level] for level, _ in rows),
            comparisons=tuple(pair for _, pair in rows),
            interaction=interaction,
            overall=overall,
            means=means,
            option_pairs={
                name: pair for _, block in self.blocks for name, pair in block.option_pairs.items()
            },
        )
