"""A completed trial as a table again."""

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from smarterlearn._types import Label
from smarterlearn.trial import Trial, labels_of, structure


def completed_frame(
    trial: Trial, cluster: ExtensionArray | None, levels: tuple[Label, ...] | None = None
) -> pd.DataFrame:
    """The design's columns and the outcomes, in the design's labels.

    `cluster` holds the clusters' names, and `levels` those of an ordinal outcome.
    """
    columns = {} if cluster is None else {trial.design.cluster: cluster}
    stages = structure.declared(trial.design).stages
    for k, (stage, arrays) in enumerate(zip(stages, trial.stages, strict=True)):
        for column in (*stage.covariates, *structure.tailoring(stage), stage.treatment):
            coded = trial.coded(column)
            columns.setdefault(
                column, trial.columns[column] if coded is None else labels_of(*coded)
            )
        if stage.enrichment is not None:
            columns[stage.enrichment] = trial.entry == k
        if stage.probability is not None:
            columns[stage.probability] = np.where(arrays.randomized, arrays.probability, np.nan)
    if trial.design.intercurrent is not None:
        columns[trial.design.intercurrent] = trial.reason_labels()
    columns |= {name: values for name, values in trial.columns.items() if name not in columns}
    for name, values in zip(trial.outcome_names, trial.outcomes.T, strict=True):
        if levels is not None:
            values = pd.Categorical.from_codes(values.astype(int), pd.Index(levels), ordered=True)
        # Arrays number their columns, so an outcome's name can be that of a column of X.
        columns[name if isinstance(name, str) else f"y{name}"] = values
    return pd.DataFrame(columns, index=trial.index, copy=True)
