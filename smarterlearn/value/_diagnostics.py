"""Tables that show what a value rests on."""

import html
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._evaluation import (
    Estimand,
    Evaluation,
    ValueSettings,
    compare_samples,
    covariates_of,
    describe_row,
    evaluate,
    first_rows,
    history_codes,
    is_learner,
    regime_table,
)
from smarterlearn._types import Ints, Mask
from smarterlearn.trial import Trial, label_text, structure

_TITLES = {
    "paths": "Participants by treatment path",
    "regimes": "What each value rests on",
    "overlap": "Histories of the trial and of the enrichment sample",
    "balance": "Covariates of the trial and of the enrichment sample",
    "comparability": "Same outcomes given history in both samples?",
}


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """The tables of `SMARTERValue.diagnostics`. The last three are empty without enrichment.

    Attributes
    ----------
    paths : DataFrame
        By treatment path, with those who left part way on rows of their own: the numbers in the
        ``trial`` and in ``enrichment`` samples, and how many of each have no outcome.
    regimes : DataFrame
        By regime: the trial's ``followers`` and the ``completers`` among them, the ``enrichment``
        followers with an outcome, the dropouts' share of the weight (``dropout_weight``), and
        Kish's effective sample size of the trial's weights (``effective_n``) and of the weights
        that the estimate puts on observed outcomes (``effective_outcomes``).
    overlap : DataFrame
        By stage and history: who reached it in the ``trial``, how many of them ``left`` there, who
        joined as ``enrichment``, and each sample's shares. A history with no enrichment gains
        nothing from it.
    balance : DataFrame
        By stage and covariate: both means, the standardized difference, and the share of the trial
        that lies ``outside`` the enrichment sample's range.
    comparability : DataFrame
        By stage: the enrichment sample's mean ``difference`` from the trial at the same history,
        and a chi-square test of any difference. Where the samples share no history and treatment,
        as when everyone drops out, ``df`` is 0 and the assumption cannot be tested.

    See Also
    --------
    smarterlearn.value.Sensitivity : What follows if an assumption fails.
    """

    paths: pd.DataFrame
    regimes: pd.DataFrame
    overlap: pd.DataFrame
    balance: pd.DataFrame
    comparability: pd.DataFrame

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        tables = [(_TITLES[field.name], getattr(self, field.name)) for field in fields(self)]
        return [(title, table) for title, table in tables if len(table)]

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{table.to_string(**_STYLE)}" for title, table in self._tables()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{html.escape(title)}</b></p>{table.to_html(**_STYLE)}"
            for title, table in self._tables()
        )


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


_STYLE: dict[str, Any] = {
    "float_format": _number,
    "max_rows": 60,
    "na_rep": "-",
    "index_names": False,
}


def _tally(code: Ints, rows: Mask) -> Ints:
    return np.bincount(code[rows], minlength=code.max() + 1)


def _path_text(trial: Trial, row: int, stages: int, treated: bool = True) -> str:
    columns = [
        c for s in trial.design.stages[:stages] for c in (*structure.tailoring(s), s.treatment)
    ]
    return describe_row(trial, dict.fromkeys(columns if treated else columns[:-1]), row)


def path_table(trial: Trial) -> pd.DataFrame:
    code, names = trial.path_codes(), []
    for row in first_rows(code):
        pairs = zip(trial.design.stages, trial.stages, strict=True)
        missed = [stage.treatment for stage, arrays in pairs if not arrays.passed[row]]
        text = _path_text(trial, row, len(trial.stages))
        names.append(f"{text}, left before {missed[0]}" if missed else text)
    joined, missing = trial.entry > 0, np.isnan(trial.y)
    groups = {"trial": ~joined, "trial_dropouts": ~joined & missing}
    groups |= {"enrichment": joined, "enrichment_dropouts": joined & missing}
    counts = {name: _tally(code, rows) for name, rows in groups.items()}
    return pd.DataFrame(counts, index=pd.Index(names, name="path"))


def _samples(trial: Trial) -> list[tuple[int, Mask, Mask]]:
    """For each stage with enrichment: who reached it from earlier on, and who joined there."""
    reached = [(k, trial.stages[k].history >= 0) for k in np.unique(trial.entry)[1:]]
    return [(k, rows & (trial.entry < k), rows & (trial.entry == k)) for k, rows in reached]


def _indexed(rows: list[tuple[Any, ...]], levels: list[str], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*levels, *columns]).set_index(levels)


def overlap_table(trial: Trial) -> pd.DataFrame:
    rows = []
    for k, earlier, joined in _samples(trial):
        code = history_codes(trial, k)
        left = _tally(code, earlier & ~trial.stages[k].passed)
        counts = np.array([_tally(code, earlier), _tally(code, joined)])
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        for c, example in enumerate(first_rows(code)):
            if counts[:, c].any():
                key = trial.design.stages[k].treatment, _path_text(trial, example, k + 1, False)
                rows.append((*key, counts[0, c], left[c], counts[1, c], *shares[:, c]))
    columns = ["trial", "left", "enrichment", "trial_share", "enrichment_share"]
    return _indexed(rows, ["stage", "history"], columns)


def balance_table(trial: Trial) -> pd.DataFrame:
    rows = []
    for k, earlier, joined in _samples(trial):
        for column in covariates_of(trial.design):
            if column not in structure.history_columns(trial.design, k):
                continue
            values = trial.columns[column]
            known = trial.applies(column) & ~pd.isna(values)
            if not ((earlier & known).any() and (joined & known).any()):
                continue
            measures = {str(column): values}
            if isinstance(values, pd.Categorical):
                measures = {
                    f"{column} = {label_text(v)}": 1.0 * (values == v) for v in values.categories
                }
            for name, measure in measures.items():
                old, new = measure[earlier & known], measure[joined & known]
                spread = np.sqrt((old.var() + new.var()) / 2)
                gap = (new.mean() - old.mean()) / spread if spread > 0 else np.nan
                outside = np.mean((old < new.min()) | (old > new.max()))
                rows.append(
                    (trial.design.stages[k].treatment, name, old.mean(), new.mean(), gap, outside)
                )
    columns = ["trial_mean", "enrichment_mean", "std_difference", "outside"]
    return _indexed(rows, ["stage", "covariate"], columns)


def comparability_table(
    estimand: Estimand, settings: ValueSettings, result: Evaluation
) -> pd.DataFrame:
    if estimand.trial.entry.any() and not result.models:
        # The fit had no use for outcome models, so take those that aipw would have.
        models = tuple("auto" if is_learner(m) or m == "cells" else m for m in settings.models)
        modelled = ValueSettings("aipw", models, settings.strata, lenient=True)
        result = evaluate(estimand, modelled, choosers_only=True)
    stages = estimand.trial.design.stages
    rows = [
        (stages[test.stage].treatment, test.difference, test.statistic, test.df, test.p_value)
        for test in compare_samples(result)
    ]
    return _indexed(rows, ["stage"], ["difference", "statistic", "df", "p_value"])


def diagnose(estimand: Estimand, settings: ValueSettings) -> Diagnostics:
    trial, result = estimand.trial, evaluate(estimand, settings)
    return Diagnostics(
        path_table(trial),
        regime_table(estimand, result),
        overlap_table(trial),
        balance_table(trial),
        comparability_table(estimand, replace(settings, propensity=None), result),
    )
