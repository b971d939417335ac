"""Sampling or transport weights, which are taken as known."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._messages import Kind, RowList
from smarterlearn._types import Floats, TableLike
from smarterlearn.trial import Trial, read_numbers


def read_sample_weight(sample_weight: ArrayLike, X: TableLike, trial: Trial) -> Floats:
    """One checked weight for each row of `X`, from which `trial` was read."""
    if isinstance(sample_weight, str):
        raise Kind.ARGUMENT.error(
            "sample_weight must hold the weights, not their name.", f"Pass X[{sample_weight!r}]."
        )
    cells = np.asarray(sample_weight)
    if cells.shape != (trial.n,):
        raise Kind.ALIGNMENT.error(
            f"sample_weight must hold {trial.n} numbers, one for each row of X, but has shape "
            f"{cells.shape}.",
            "Give one weight per participant, dropouts included.",
        )
    labelled = isinstance(X, pd.DataFrame) and isinstance(sample_weight, pd.Series)
    if labelled and not pd.Series(sample_weight).index.equals(trial.index):
        raise Kind.ALIGNMENT.error(
            "The index of sample_weight does not match the index of X.",
            "Take both from one table, or align them with sample_weight.loc[X.index].",
        )
    weights = read_numbers(pd.Series(cells, trial.index), "sample_weight")
    if np.isnan(weights).any():
        raise Kind.BLANK.error(
            "sample_weight is blank " + RowList(trial.index[np.isnan(weights)]) + ".",
            "Give everyone a weight; 0 leaves a person out.",
        )
    if (weights < 0).any():
        raise Kind.OUT_OF_RANGE.error(
            "sample_weight is negative " + RowList(trial.index[weights < 0]) + ".",
            "Give everyone a weight of at least 0.",
        )
    if not weights.any():
        raise Kind.OUT_OF_RANGE.error(
            "sample_weight is zero for everyone.", "Give some people a weight above 0."
        )
    return weights


def refuse_weighted_enrichment(trial: Trial) -> None:
    """Refuse weights for a design with an enrichment sample."""
    for stage in trial.design.stages:
        if stage.enrichment is not None:
            raise Kind.UNSUPPORTED.error(
                "sample_weight cannot be combined with the enrichment sample of stage "
                f"{stage.treatment!r}, which comes from a population of its own.",
                "Leave out the weights, or use the trial's own participants under a design "
                "without enrichment.",
                column=stage.enrichment,
            )


def weighted_trial(trial: Trial, weights: Floats) -> Trial:
    """The trial of those whose weight is above 0, with their weights scaled to a mean of 1."""
    kept = weights > 0
    if not kept.all():
        trial = replace(trial.take(kept), cautions=trial.cautions)
        columns = {
            name: values.remove_unused_categories()
            if isinstance(values, pd.Categorical) and not values.isna().all()
            else values
            for name, values in trial.columns.items()
        }
        trial = replace(trial, columns=columns)
        if trial.cluster is not None:
            trial = replace(trial, cluster=np.unique(trial.cluster, return_inverse=True)[1])
    scaled = weights[kept] / weights.max()
    return replace(trial, sample_weight=scaled / scaled.mean())
