"""A solved model, with the variance of anything computed from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._options import GEECovType
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.inference import Estimates, Sandwich, build_estimates, mapped, residualize
from smarterlearn.trajectories._gee._equations import EstimatingEquations, GEESolution
from smarterlearn.trajectories._gee._paths import outcome_slopes
from smarterlearn.trajectories._gee._replication import RebuiltBlocks, ReplicatedBlock, outlines
from smarterlearn.trajectories._mean._model import BaselineData, MeanModel

#: Directions of the assignment models' scores below this share of the longest are rounding error.
_ALIASED = 1e-7
#: The most numbers in the model matrices that one of many fits keeps: 2 MB, by convention.
_KEPT_CELLS = 2**18
#: Each variance in words.
_METHODS: dict[GEECovType, str] = {
    "small_sample": "small-sample sandwich (CR3), t on Satterthwaite df",
    "sandwich": "plain sandwich",
    "CR2": "CR2 sandwich, t on Satterthwaite df",
    "CR3": "CR3 sandwich, t on Satterthwaite df",
}


@dataclass(frozen=True)
class TrajectoryFit:
    """A solved GEE with its sandwich covariance, from which all results are computed."""

    model: MeanModel
    baseline: BaselineData
    solution: GEESolution
    cov_type: GEECovType
    #: People by parameters: the scores of the assignment models, if weights were estimated.
    scores: Floats | None
    notes: tuple[str, ...]
    #: People by visits: the variance to add for binary outcomes that are all alike on their path.
    flat: Floats | None = None
    #: For `noise`: the correlation between the whitened residuals of a cluster's people.
    icc: float = 0.0
    #: If means get their intervals on the log scale: the mean of the outcomes that are not 0.
    event: float | None = None
    #: The covariates on which estimated probabilities of treatment depend.
    weighted_by: tuple[Column, ...] = ()
    #: Each person's sampling weight, with a mean of 1; None if there are none.
    sample_weight: Floats | None = None
    #: The coefficients of an ordinal model, which has intercepts in place of the model's constants.
    stacked_names: list[str] | None = None

    @property
    def equations(self) -> EstimatingEquations:
        return self.solution.equations

    @property
    def adjusted_for(self) -> tuple[Column, ...]:
        return tuple(dict.fromkeys([*self.model.adjusted_for, *self.weighted_by]))

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return self.model.names if self.stacked_names is None else self.stacked_names

    @property
    def n(self) -> int:
        return len(self.baseline.covariates)

    @property
    def count(self) -> int:
        """The number of independent units."""
        cluster = self.equations.cluster
        return self.n if cluster is None else int(cluster.max()) + 1

    def by_unit(self, values: Floats) -> Floats:
        """Add up people's rows within clusters."""
        cluster = self.equations.cluster
        if cluster is None:
            return values
        return np.column_stack([np.bincount(cluster, column) for column in values.T])

    @cached_property
    def _unit_scale(self) -> Floats:
        """The root of each unit's mean sampling weight, as a column."""
        assert self.sample_weight is not None
        totals = self.by_unit(np.column_stack([self.sample_weight, np.ones(self.n)]))
        return np.sqrt(totals[:, :1] / totals[:, 1:])

    @cached_property
    def _score_basis(self) -> Floats | None:
        if self.scores is None:
            return None
        if self.sample_weight is None:
            scores = self.by_unit(self.scores)
        else:
            scores = self.by_unit(self.scores * self.sample_weight[:, None]) / self._unit_scale
        axes, sizes, _ = np.linalg.svd(scores, full_matrices=False)
        return axes[:, sizes > _ALIASED * sizes.max(initial=0)]

    @cached_property
    def sandwich(self) -> Sandwich:
        spent = 0 if self._score_basis is None else self._score_basis.shape[1]
        root = self.solution.inverse_root
        keeps = not isinstance(self.equations.blocks, RebuiltBlocks)
        return Sandwich(self.equations.units, self.count, root, self.cov_type, spent, keeps)

    def for_weights(self, influence: Floats) -> Floats:
        """Influences under known weights, allowing for the weights' estimation."""
        if self._score_basis is None:
            return influence
        if self.sample_weight is None:
            return residualize(influence, self._score_basis, self.cov_type)
        # The sandwich's derivatives hold a sampling weight once, and a product would hold it twice.
        scale = self._unit_scale
        return scale * residualize(influence / scale, self._score_basis, self.cov_type)

    @cached_property
    def influence(self) -> Floats:
        """Units by coefficients."""
        return self.for_weights(self.sandwich.influence())

    @cached_property
    def _regular(self) -> Floats:
        """The covariance that the residuals show."""
        return self.influence.T @ self.influence

    def noise(self, deviations: Floats | None = None) -> Floats:
        """Rows whose cross product is the coefficients' covariance, for outcomes with these SDs.

        Without `deviations` all are 1, and a person's visits are perfectly correlated.
        """
        parts, owners = [], []
        for block in self.equations.blocks:
            slopes = outcome_slopes(self.equations, block)
            if deviations is None:
                parts.append(slopes.sum(axis=1))
                owners.append(block.people)
            else:
                own = deviations[block.people]
                person, visit = np.nonzero(own)
                parts.append(slopes[person, visit] * own[person, visit, None])
                owners.append(block.people[person])
        rows = np.concatenate(parts)
        cluster = self.equations.cluster
        if self.icc and cluster is not None:
            sums = np.zeros((self.count, rows.shape[1]))
            np.add.at(sums, cluster[np.concatenate(owners)], rows)
            rows = np.vstack([np.sqrt(1 - self.icc) * rows, np.sqrt(self.icc) * sums])
        root = self.solution.inverse_root
        return rows @ root @ root.T

    @cached_property
    def _unseen(self) -> Floats:
        """Rows whose cross product is the covariance that the residuals cannot show.

        On a boundary it is vast for some coefficients, so it is multiplied out last.
        """
        if self.flat is None or self.cov_type != "small_sample":
            return np.empty((0, len(self.equations.coefficients)))
        return self.noise(np.sqrt(self.flat))

    @property
    def covariance(self) -> Floats:
        return self._regular + self._unseen.T @ self._unseen

    def followers(self, regimes: Mask | None = None) -> Ints | None:
        """How many with an outcome agree with each regime, or with any in each row's set."""
        blocks, size = outlines(self.equations.blocks), len(self.model.choices.names)
        if regimes is None:
            counts = [np.bincount(block.regimes.ravel(), minlength=size) for block in blocks]
        else:
            counts = [regimes[:, block.regimes].any(axis=2).sum(axis=1) for block in blocks]
        return np.sum(counts, axis=0) if counts else None

    @property
    def method(self) -> str:
        return f"{_METHODS[self.cov_type]}{self.method_details}"

    @property
    def method_details(self) -> str:
        clusters = "" if self.equations.cluster is None else f", {self.count} clusters"
        weights = "" if self.scores is None else ", allowing for estimated weights"
        return f"{clusters}{weights}"

    def estimates(
        self,
        names: Sequence[str],
        values: Floats,
        gradient: Floats,
        extra: Floats | None = None,
        *,
        notes: Sequence[str] = (),
        **settings: Any,
    ) -> Estimates:
        """Functions of the coefficients; `extra` is any further influence, units by estimates."""
        if extra is None:
            covariance = gradient @ self._regular @ gradient.T
        else:
            influence = self.influence @ gradient.T + extra
            covariance = influence.T @ influence
        if len(self._unseen):
            unseen = self._unseen @ gradient.T
            covariance = covariance + unseen.T @ unseen
            notes = [
                *notes,
                "The variance allows for paths whose outcomes at a visit are all alike.",
            ]
        return build_estimates(
            names,
            values,
            covariance,
            method=self.method,
            df=None if self.cov_type == "sandwich" else mapped(self.sandwich, gradient),
            notes=(*notes, *self.notes),
            **settings,
        )

    def coefficients(self) -> Estimates:
        values = self.equations.coefficients
        return self.estimates(self.names, values, np.eye(len(values)))

    def without_rows(self) -> "TrajectoryFit":
        """A copy without the replicated rows. Its means, areas and changes still answer."""
        return self._with_blocks([])

    def compacted(self, design: Callable[[ReplicatedBlock], Floats]) -> "TrajectoryFit":
        """The same fit. If its model matrices are large, `design` makes them again when needed."""
        blocks = self.equations.blocks
        if sum(block.design.size for block in blocks) <= _KEPT_CELLS:
            return self
        compact = self._with_blocks(RebuiltBlocks(blocks, design))
        vars(compact)["influence"] = self.influence
        return compact

    def _with_blocks(self, blocks: Sequence[ReplicatedBlock]) -> "TrajectoryFit":
        solution = replace(self.solution, equations=replace(self.equations, blocks=blocks))
        light = replace(self, solution=solution)
        vars(light).update(_regular=self._regular, _unseen=self._unseen)
        return light

    __setstate__ = restore_state

    @cached_property
    def results(self) -> Any:
        """The statsmodels result, made on first use."""
        from smarterlearn.trajectories._results._statsmodels import statsmodels_results

        notes = [f"Standard errors are those of coefficients_: {self.method}.", *self.notes]
        return statsmodels_results(self.solution, self.names, self.covariance, self.cov_type, notes)
