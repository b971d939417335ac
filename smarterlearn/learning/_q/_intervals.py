"""Intervals from the bootstrap of a learned regime."""

import html
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from smarterlearn._compat import restore_state
from smarterlearn._messages import check_alpha
from smarterlearn._models import BaselineFill
from smarterlearn._types import Column, Floats, Ints, TableLike
from smarterlearn.learning._q._bootstrap import BootstrapDraws, basic_limits
from smarterlearn.learning._q._q_function import QFunction
from smarterlearn.learning._stage_model import model_of, read_histories
from smarterlearn.trial import SMARTDesign, Trial, structure

#: The most resampled effects that are held at once: 16 MB. It bounds memory, and changes no result.
_BLOCK = 2_000_000
_NO_FILL = BaselineFill()


class BootstrapIntervals:
    """m-out-of-n bootstrap intervals for a least squares `QLearner`, from its `bootstrap`.

    An interval's limits are quantiles of twice the estimate less the resampled estimates.

    Attributes
    ----------
    tuning : float
        The tuning value, as given or as chosen by the double bootstrap.
    resamples : DataFrame
        By stage: ``nonregularity``, the share of people whose best later option cannot be told
        from the runner-up; ``size``, the people or clusters in each resample; and ``n_singular``,
        the resamples that left some coefficient open.

    See Also
    --------
    smarterlearn.QLearner.bootstrap : Draws the resamples.
    """

    __setstate__ = restore_state

    def __init__(
        self,
        design: SMARTDesign,
        models: Mapping[int, QFunction],
        draws: Mapping[int, BootstrapDraws],
        tuning: float,
        baseline: BaselineFill = _NO_FILL,
        remarks: Sequence[str] = (),
    ) -> None:
        self._design, self._models, self._draws = design, models, draws
        self.tuning, self._baseline, self._remarks = tuning, baseline, remarks
        self.resamples = pd.DataFrame(
            [(d.nonregularity, d.size, d.n_singular) for d in draws.values()],
            index=pd.Index([design.stages[k].treatment for k in draws], name="stage"),
            columns=["nonregularity", "size", "n_singular"],
        )

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate every coefficient, by stage and term, with its 1 - `alpha` interval."""
        check_alpha(alpha)
        tables = {}
        for k, model in self._models.items():
            estimate = model.regressor.coefficients
            low, high = basic_limits(estimate.to_numpy(), self._draws[k].coefficients, alpha / 2)
            columns = {"estimate": estimate, "ci_low": low, "ci_high": high}
            tables[model.stage.treatment] = pd.DataFrame(columns)
        return pd.concat(tables, names=["stage", "term"])

    def effects(self, X: TableLike, stage: Column, alpha: float = 0.05) -> pd.DataFrame:
        """Give each patient's treatment effects with intervals.

        Parameters
        ----------
        X : DataFrame
            The histories, as for `QLearner.predict`.
        stage : str
            The treatment column.
        alpha : float
            One minus the confidence level of each interval, taken by itself.

        Returns
        -------
        DataFrame
            The table of `QLearner.effects`, with ``ci_low`` and ``ci_high``.
        """
        check_alpha(alpha)
        model = model_of(self._design, self._models, stage)
        trial = self._histories(X)
        rows, option, reference, index = model.comparisons(trial)
        table = self._differences(model, trial, rows, option, reference, alpha / 2)
        return pd.DataFrame(table.T, index=index, columns=["estimate", "ci_low", "ci_high"])

    def best_sets(self, X: TableLike, alpha: float = 0.05) -> pd.DataFrame:
        """List, for each patient and stage, every option that cannot be told from the best.

        An option is dropped if a one-sided interval shows that another beats it. The level is
        shared among its rivals, so that the set holds the patient's best option with probability
        1 - `alpha`.

        Returns
        -------
        DataFrame of shape (n_participants, n_stages)
            Like `QLearner.predict`, with a tuple of labels in each cell, the recommended one first.
        """
        check_alpha(alpha)
        trial = self._histories(X)
        cells = np.full((trial.n, len(trial.stages)), None)
        for k, model in self._models.items():
            rows = model.decidable(trial)
            q = model.open_to(model.q(trial, rows), trial, rows)
            kept, history = ~np.isnan(q), trial.stages[k].history[rows]
            counts = kept.sum(axis=1)
            for count in np.unique(counts[counts > 1]):
                behind = model.sign * (q[:, None, :] - q[:, :, None]) > 0
                at, option, rival = np.nonzero(behind & (counts == count)[:, None, None])
                tail = alpha / (count - 1)
                _, low, high = self._differences(model, trial, rows[at], rival, option, tail)
                beaten = low > 0 if model.sign > 0 else high < 0
                kept[at[beaten], option[beaten]] = False
            regret, picks = model.regret(q), model.pick(q, history)
            for i, row in enumerate(rows):
                others = [o for o in np.argsort(regret[i]) if kept[i, o] and o != picks[i]]
                cells[row, k] = tuple(structure.labels(model.stage)[o] for o in [picks[i], *others])
        columns = [stage.treatment for stage in self._design.stages]
        return pd.DataFrame(cells, index=trial.index, columns=columns)

    def _histories(self, X: TableLike) -> Trial:
        return read_histories(self._design, self._models, self._baseline, X)

    def _differences(
        self, model: QFunction, trial: Trial, rows: Ints, first: Ints, second: Ints, tail: float
    ) -> Floats:
        """The estimate, lower and upper limit of option `first` minus `second` for each row."""
        draws, table = self._draws[model.k].coefficients, np.empty((3, len(rows)))
        step = max(_BLOCK // len(draws), 1)
        for start in range(0, len(rows), step):
            block = slice(start, start + step)
            frame = model.features.frame(trial, rows[block])
            history = trial.stages[model.k].history[rows[block]]
            gaps = np.subtract(
                *model.features.matrices(frame, history, [first[block], second[block]])
            )
            table[0, block] = gaps @ model.regressor.coefficients.to_numpy()
            table[1:, block] = basic_limits(table[0, block], draws @ gaps.T, tail)
        if model.charges is not None:
            table -= model.charges[first] - model.charges[second]
        return model.difference(table, np.zeros(()))

    def _notes(self) -> list[str]:
        count = len(next(iter(self._draws.values())).coefficients)
        sizes = ", ".join(f"{size} for {stage}" for stage, size in self.resamples["size"].items())
        notes = [
            f"95% intervals from {count} resamples; m-out-of-n bootstrap, tuning {self.tuning:g}.",
            f"Resample sizes: {sizes}.",
            *self._remarks,
        ]
        return notes + [
            f"{singular} resamples left a coefficient of {stage} open; it kept its estimate there."
            for stage, singular in self.resamples["n_singular"].items()
            if singular
        ]

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(float_format="{:#.4g}".format), *self._notes()])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:#.4g}".format)
        return f"{table}<p>{'<br>'.join(map(html.escape, self._notes()))}</p>"
