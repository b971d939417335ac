"""Says when something is known of dropouts that the prediction of their outcomes cannot use."""

from collections.abc import Iterable

from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._estimation import named_predictors
from smarterlearn._analysis._plans._keys import placed
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._spec import AnalysisSpec
from smarterlearn._analysis._summaries import summary_for
from smarterlearn._messages import Kind, counted, listing, warn
from smarterlearn._types import Column, Mask

#: A convention: the share of a trial whose poor predictions are not worth a warning.
_FEW = 0.02


def warn_of_unused_predictors(
    parsed: ParsedPlan, entry: AnalysisEntry, spec: AnalysisSpec, sample: Sample
) -> None:
    """Leaving that depends on such a column would bias the result unseen."""
    outcome, estimation = sample.outcome, spec.estimation
    over_time = summary_for(spec.estimand).model.over_time and spec.estimand.subgroup is None
    if outcome.censored or over_time or entry.missing not in ("model", "impute"):
        return
    lacking = ~outcome.is_known(sample.table).to_numpy()
    used = {*estimation.known_by, *(estimation.auxiliary or ())}

    def check(columns: Iterable[Column], among: Mask, why: str, remedy: str) -> None:
        known = sample.table.loc[among, list(dict.fromkeys(columns))].notna()
        if not known.any(axis=None):
            return
        problem = (
            f"For {counted(int(known.any(axis=1).sum()), 'participant')} without the outcome "
            f"{outcome.name!r}, {listing(known.columns[known.any()])} cannot help to predict it, "
            f"{why}. If leaving depended on those values, the result is biased."
        )
        warn(placed((*entry.field, "missing"), Kind.MISSING_DATA.warning(problem, remedy)))

    if outcome.total:
        parts = [column for column in outcome.columns[:-1] if column not in used]
        remedy = _imputing(entry, spec, ", with those parts in auxiliary in time order")
        check(parts, lacking, "as a total with a blank part is blank", remedy)
    if estimation.impute:
        return
    _warn_of_empty_gaps(entry, spec, sample)
    named = named_predictors(parsed, entry, sample)
    if sample.counts.enrichment:
        visits = outcome.columns[:-1] if outcome.repeated else ()
        why = "as a trial with an enrichment sample uses only what precedes the last decision"
        check([c for c in (*visits, *named) if c not in used], lacking, why, _imputing(entry, spec))
        return
    timed = {
        column for other in parsed.outcomes.values() if other.times for column in other.columns
    }
    check(
        [column for column in named if column not in {*timed, *estimation.known_by}],
        lacking & ~sample.trial.stages[-1].passed,
        "as they left before the last decision and a column without a time is taken to follow it",
        "List a baseline column in baseline, and an interim one among the covariates of the next "
        "stage in the design.",
    )


def _warn_of_empty_gaps(entry: AnalysisEntry, spec: AnalysisSpec, sample: Sample) -> None:
    """A gap's stand-in is the mean of all arms, which only others with that gap can correct."""
    estimation, outcome, table = spec.estimation, sample.outcome, sample.table
    if estimation.impute or estimation.auxiliary is None:
        return
    targets = [outcome.columns[-1]]
    if entry.during is not None:
        visits = zip(outcome.columns, outcome.times or (), strict=True)
        targets = [visit for visit, time in visits if time >= entry.during[0]]
    record = list(dict.fromkeys([*estimation.auxiliary, outcome.columns[-1]]))
    for j, column in enumerate(record):
        k = estimation.known_by.get(column)
        if not k:
            continue
        gap = table[column].isna().to_numpy() & (sample.trial.stages[k].treatment >= 0)
        for target in (target for target in targets if target in record[j + 1 :]):
            later = table[record[j + 1 : record.index(target) + 1]]
            count = int((gap & later.isna().all(axis=1).to_numpy()).sum())
            # If nobody with the gap has the outcome, they count as having left before it.
            filled = (table[column].isna() & table[target].notna()).any()
            if filled and count > max(gap.sum() / 2, _FEW * len(table)):
                problem = (
                    f"For {counted(count, 'participant')}, {sample.design.stages[k].treatment!r} "
                    f"is known but nothing from {column!r} to {target!r}. Their outcomes are "
                    f"predicted from the mean of {column!r} in all arms, which biases the result."
                )
                warning = Kind.MISSING_DATA.warning(problem, _imputing(entry, spec))
                warn(placed((*entry.field, "missing"), warning))
                return


def _imputing(entry: AnalysisEntry, spec: AnalysisSpec, how: str = "") -> str:
    """The remedy of imputation, as far as the analysis allows it."""
    if spec.estimand.subgroup is not None:
        return "This concerns the subgroups, which are never imputed: read them with caution."
    return f'Set missing = "impute"{how}{", in an analysis without a cost" if entry.cost else ""}.'
