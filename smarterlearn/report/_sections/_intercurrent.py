"""The intercurrent events that bear on an analysis, as they were recorded."""

import pandas as pd

from smarterlearn._analysis import AnalysisResult, Sample, Study
from smarterlearn._types import Mask
from smarterlearn.trial import missed_decisions


def reasons_in_time(study: Study, sample: Sample) -> pd.Series:
    """Each participant's reason, unless it came too late to touch the outcome or a treatment.

    The sample's own column will not do, as a hypothetical strategy blanks it.
    """
    table = sample.table
    if study.entered is not None:
        table = study.entered[study.samples[0].trial.entry < len(sample.design.stages)]
    reasons = table[sample.design.intercurrent].astype(object)
    clock = None if study.parsed is None else study.parsed.intercurrent_time
    if clock is None or not sample.outcome.times:
        return reasons
    times = pd.to_numeric(table[clock].astype(object), errors="coerce").to_numpy(float)
    went_on = ~missed_decisions(sample.design, table)[:, -1]
    return reasons.mask((times >= sample.outcome.times[-1]) & went_on)


def event_counts(study: Study, result: AnalysisResult, population: Mask) -> dict[str, int]:
    """By the words for each reason, how many of a population had it in time."""
    sample, column = result.sample, result.sample.design.intercurrent
    reasons = reasons_in_time(study, sample)[population].dropna()
    words = [sample.naming.codebook.level(column, reason) for reason in reasons]
    return {event.reason: words.count(event.reason) for event in sample.events}
