"""One imputation of a trial.

Whatever follows a person's last measurement is drawn in time order, each value given the earlier
ones. If dropout is the only kind of missingness, one such sweep is the whole imputation. A gap,
which is a blank with measurements after it, is drawn given both sides, and gaps and sweeps then
take turns.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, RowList
from smarterlearn._models import PredictorRows, model_table, selected_columns
from smarterlearn._types import Floats, Ints, Mask
from smarterlearn.impute._draws import ImputationTask, draw, pick
from smarterlearn.impute._predictors import Predictors
from smarterlearn.impute._table import VariableLayout, codes_of, from_mates
from smarterlearn.trial import Trial, probability_table


class MissingnessPattern:
    """Which values of a trial are missing, and in what way."""

    def __init__(self, layout: VariableLayout, trial: Trial) -> None:
        self.layout, self.trial = layout, trial
        self.values = layout.encode(trial)
        self.observed = ~np.isnan(self.values)
        variables = layout.variables
        position = np.arange(len(variables))
        # What follows from the design alone is no sign that someone was still in the trial.
        measured = self.observed & [v.model is not None for v in variables]
        measured[:, layout.treatments] = self.values[:, layout.treatments] >= 0
        self.last = np.where(measured, position, -1).max(axis=1)
        #: By stage: who left with their history unknown, yet had visits after it could have begun.
        self.waiting = [
            ~self.observed[:, history] & (self.last > treatment)
            for history, treatment in zip(layout.histories, layout.treatments, strict=True)
        ]
        self.missing = np.column_stack(
            [~self.observed[:, j] & layout.exists(j, self.values) for j in position.tolist()]
        )
        self.gaps = self.missing & (position < self.last[:, None])
        self.gaps[:, [*layout.histories, *layout.treatments]] = False
        for j in layout.covariates:
            self.gaps[:, j] &= ~self.waiting[variables[j].stage]


@dataclass(frozen=True)
class Imputation:
    """A completed trial."""

    trial: Trial
    #: The visits that were imputed for a treatment path on which nobody had them measured.
    unsupported: frozenset[str]


def impute(
    pattern: MissingnessPattern, rng: np.random.Generator, n_iterations: int, *, proper: bool = True
) -> Imputation:
    """Fill in every blank. Unless `proper`, the models are fitted and not drawn."""
    chain = _Chain(pattern, rng, proper)
    chain.sweep(gaps_filled=False)
    for _ in range(n_iterations if pattern.gaps.any() else 0):
        chain.fill_gaps()
        chain.sweep(gaps_filled=True)
    completed = pattern.layout.decode(pattern.trial, chain.values)
    return Imputation(completed, frozenset(chain.unsupported))


class _Chain:
    """Chained equations for one imputation, with monotone sweeps for what follows a dropout."""

    def __init__(self, pattern: MissingnessPattern, rng: np.random.Generator, proper: bool) -> None:
        self.pattern, self.rng, self.proper = pattern, rng, proper
        self.layout, self.trial = pattern.layout, pattern.trial
        self.values = pattern.values.copy(order="F")
        self.predictors = Predictors(self.layout, self.trial, self.values)
        self.unsupported: set[str] = set()

    def sweep(self, gaps_filled: bool) -> None:
        pattern = self.pattern
        self.unsupported.clear()
        for j in np.flatnonzero(pattern.missing.any(axis=0)).tolist():
            variable = self.layout.variables[j]
            wanted = pattern.missing[:, j] & ~(pattern.gaps[:, j] & gaps_filled)
            self.values[wanted, j] = np.nan
            wanted &= self.layout.exists(j, self.values)
            if variable.role == "treatment":
                self._randomize(j, wanted)
            else:
                if variable.role in ("history", "covariate"):
                    wanted = self._draw_waiting(j, wanted)
                self._draw(j, wanted, self._informing(j) & ~np.isnan(self.values[:, j]), j)
            self.predictors.changed(j)

    def fill_gaps(self) -> None:
        pattern = self.pattern
        for j in np.flatnonzero(pattern.gaps.any(axis=0)).tolist():
            end = len(self.layout.variables)
            self._draw(j, pattern.gaps[:, j], pattern.observed[:, j], end, both_ways=True)
            self.predictors.changed(j)

    def _informing(self, j: int) -> Mask:
        """Everyone from the trial, and enrichment participants once they have joined."""
        variable, entry = self.layout.variables[j], self.trial.entry
        joined = (entry == 0) | (entry < variable.stage)
        for k, clock in self.layout.clocks.items():
            joined &= (entry != k) | (entry == 0) | ~(self.values[:, clock] >= variable.time)
        return joined

    def _draw_waiting(self, j: int, wanted: Mask) -> Mask:
        """Draw for those who left while a stage could begin but had not; return the others.

        Each is compared with the people who were still waiting at their last visit and went on.
        Later leavers go first, so that they can stand among those.
        """
        pattern, k = self.pattern, self.layout.variables[j].stage
        waiting, clock = wanted & pattern.waiting[k], self.layout.clocks.get(k)
        for last in np.unique(pattern.last[waiting])[::-1].tolist():
            time = self.layout.variables[last].time
            known = self._informing(j) & ~np.isnan(self.values[:, j])
            alike = known & (pattern.last >= last)
            if clock is not None:
                alike &= ~(pattern.values[:, clock] <= time)
            rows = waiting & (pattern.last == last)
            self._draw(j, rows, alike if alike.any() else known, last)
            if j == clock:
                self.values[rows, j] = np.fmax(self.values[rows, j], time)
        return wanted & ~waiting

    def _randomize(self, j: int, wanted: Mask) -> None:
        """Draw treatments, once per cluster and history: as the design does, or as people chose."""
        variable, cluster = self.layout.variables[j], self.trial.cluster
        k = variable.stage
        history = codes_of(self.values[:, self.layout.histories[k]])
        shares = probability_table(self.layout.design.stages[k])[history]
        if cluster is None:
            uniform = self.rng.random(len(history))
        else:
            uniform = self.rng.random((cluster.max() + 1, history.max() + 1))[cluster, history]
        drawn = pick(shares, uniform).astype(float)
        choosing = wanted & shares.any(axis=1)
        if variable.model is not None and choosing.any():
            chose = self._informing(j) & (self.values[:, j] >= 0)
            column = self.values[:, j]
            drawn[choosing] = self._from_model(j, column, shares[:, :-1] > 0, choosing, chose, j)
            if cluster is not None:
                drawn = from_mates(cluster, history, drawn, choosing, drawn)
        if cluster is not None:
            known = self.trial.stages[k].randomized
            drawn = from_mates(cluster, history, self.values[:, j], known, drawn)
        self.values[wanted, j] = np.where(shares.any(axis=1), drawn, -1)[wanted]

    def _draw(
        self, j: int, wanted: Mask, known: Mask, horizon: int, both_ways: bool = False
    ) -> None:
        """Replace the wanted values of a variable by draws from its model, fitted to the known."""
        if not wanted.any():
            return
        variable, column = self.layout.variables[j], self.values[:, j]
        if variable.role == "history":
            branches = self._open_branches(variable.stage, wanted)
            news = self.layout.news[variable.stage]
            levels = branches @ (news[:, None] == np.arange(news.max() + 1))
            if (levels[wanted].sum(axis=1) == 1).all():
                column[wanted] = branches[wanted].argmax(axis=1)
                return
            drawn = self._from_model(j, news[codes_of(column)], levels, wanted, known, horizon)
            column[wanted] = (branches[wanted] & (news == drawn[:, None])).argmax(axis=1)
            return
        named = variable.levels
        every = None if named is None else np.ones((len(column), len(named)), bool)
        column[wanted] = self._from_model(j, column, every, wanted, known, horizon, both_ways)
        if variable.role == "visit" and not both_ways:
            path = self.predictors.paths(j)[-1]
            if (np.bincount(path, self.pattern.observed[:, j])[path[wanted]] == 0).any():
                self.unsupported.add(variable.name)

    def _open_branches(self, k: int, wanted: Mask) -> Mask:
        branches = self.layout.open_branches(k, self.values)
        stuck = wanted & ~branches.any(axis=1)
        if stuck.any():
            name = self.layout.design.stages[k].treatment
            problem = f"Stage {name!r} lists no history that could be imputed for "
            rows = RowList(self.trial.index[stuck], "")
            raise Kind.DESIGN.error(problem + rows + ".", "List every history.", column=name)
        return branches

    def _from_model(
        self,
        j: int,
        column: Floats | Ints,
        levels: Mask | None,
        wanted: Mask,
        known: Mask,
        horizon: int,
        both_ways: bool = False,
    ) -> Floats:
        variable, trial = self.layout.variables[j], self.trial
        if not known.any():
            known = self.pattern.observed[:, j] & ((variable.role != "treatment") | (column >= 0))
        if not known.any():
            raise Kind.BLANK.error(
                f"Column {variable.name!r} is missing for everyone who needs it, so it cannot be "
                "imputed.",
                "Leave it out of the design and of y.",
                column=variable.columns[0],
            )
        matrix, penalty = self.predictors.build(j, horizon, both_ways)
        outsiders = known & ~self._informing(j)
        if outsiders.any() and (known & ~outsiders).any():
            # What was measured before someone joined need not look like the trial's own data.
            samples = trial.entry[:, None] == np.unique(trial.entry[outsiders])
            matrix = np.hstack([matrix, samples])
            penalty = np.append(penalty, penalty[:1].repeat(samples.shape[1]))
        fitted, filled = np.flatnonzero(known), np.flatnonzero(wanted)
        named = self._selected(j, both_ways)

        def drawn(rows: PredictorRows, fitted: Ints, filled: Ints) -> Floats:
            masks = None if levels is None else (levels[fitted], levels[filled])
            values = column[fitted].astype(float)
            sides = rows.take(fitted), values, rows.take(filled)
            frames = None if named is None else (named.iloc[fitted], named.iloc[filled])
            return draw(
                variable.model,
                ImputationTask(*sides, penalty, self.rng, self.proper, masks, frames),
            )

        if trial.cluster is None:
            return drawn(PredictorRows(matrix, trial.entry), fitted, filled)
        cluster = trial.cluster
        rows = PredictorRows(matrix, cluster, cluster.max() + 1)
        value = np.full(rows.n_clusters, np.nan)
        value[cluster[fitted]] = column[fitted]
        if variable.role in ("visit", "treatment") or not _is_shared(
            column[fitted], cluster[fitted]
        ):
            return drawn(rows, fitted, filled)
        # A property of the cluster is copied within it, or else drawn once from its members' means.
        lacking = _one_each(filled[np.isnan(value[cluster[filled]])], cluster)
        if len(lacking):
            means = rows.totals(1 / np.bincount(cluster)[cluster], matrix)[cluster]
            value[cluster[lacking]] = drawn(
                PredictorRows(means, cluster), _one_each(fitted, cluster), lacking
            )
        return value[cluster[filled]]

    def _selected(self, j: int, both_ways: bool) -> pd.DataFrame | None:
        """The columns that a scikit-learn model asks for by name, if it does."""
        variable = self.layout.variables[j]
        if isinstance(variable.model, str):
            return None
        frame = self.predictors.named(j, both_ways)
        if not selected_columns(variable.model, frame):
            return None
        user = f"The imputation model of {variable.name!r}"
        return model_table(variable.model, np.empty((len(frame), 0)), [], frame, user)


def _one_each(rows: Ints, cluster: Ints) -> Ints:
    return rows[np.unique(cluster[rows], return_index=True)[1]]


def _is_shared(values: Floats | Ints, cluster: Ints) -> bool:
    """Whether members of a cluster always have the same value, and some cluster shows it."""
    _, first, group = np.unique(cluster, return_index=True, return_inverse=True)
    return len(first) < len(values) and bool((values[first][group] == values).all())
