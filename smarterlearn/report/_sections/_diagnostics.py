"""The section of a report that shows what the estimates rest on."""

from collections.abc import Mapping

from smarterlearn._analysis import AnalysisResult, ReportedEstimates, Study, keys, summary_of
from smarterlearn._messages import TrialWarning
from smarterlearn.inference import contents, scale_notes
from smarterlearn.report._blocks import Block, Table, Text
from smarterlearn.report._sections._tables import frame_table, result_table, wald_text
from smarterlearn.report._wording import Word

#: The columns that say nothing without an enrichment sample, and nothing if nobody left either.
_OF_ENRICHMENT = ("enrichment", "enrichment_dropouts")
_OF_DROPOUTS = ("trial_dropouts", "completers", "dropout_weight", "effective_outcomes")
_DIAGNOSTICS = {
    "paths": ("Participants by treatment path", "Dropouts are those without the outcome."),
    "regimes": (
        "What each value rests on",
        "Effective sizes are Kish's: of the trial's weights, and of the weights on observed "
        "outcomes. Dropout weight is the share of the weight that belongs to dropouts.",
    ),
    "overlap": ("Histories in the trial and in the enrichment sample", ""),
    "balance": (
        "Covariates in the trial and in the enrichment sample",
        "Outside is the share of the trial beyond the enrichment sample's range.",
    ),
    "comparability": (
        "Outcomes of the enrichment sample against the trial's, given history",
        "A small p-value speaks against pooling the two samples.",
    ),
}


def diagnostics_section(study: Study, word: Word) -> list[Block]:
    """What the estimates rest on."""
    blocks: list[Block] = []
    noted = {}
    for result in study.results:
        blocks += _support_tables(result) + _trajectory_blocks(result)
        if result.role is not None and result.effects is not None:
            noted[keys.effects_key(result.spec)] = result.effects
        elif result.means is not None and result.coefficients is None:
            noted[summary_of(result).key] = result.means
    if study.plan is None and study.learned is not None and study.learned.values is not None:
        noted[keys.LEARNED_VALUES] = study.learned.robust_values or study.learned.values
    return [*blocks, _notes_table(noted, word)]


def _trajectory_blocks(result: AnalysisResult) -> list[Block]:
    blocks: list[Block] = []
    if result.coefficients is not None:
        caption = "Coefficients of the trajectory model"
        blocks.append(
            result_table("coefficients", caption, result.coefficients, "Term", tests=True)
        )
    if result.lack_of_fit is not None:
        test = wald_text(result.lack_of_fit, result.spec.alpha)
        blocks.append(Text(f"The trajectories against a free mean at every visit: {test}."))
    return blocks


def _support_tables(result: AnalysisResult) -> list[Block]:
    """Paths, effective sizes and checks of enrichment, of the data as they were observed."""
    if result.support is None:
        return []
    counts, naming = result.sample.counts, result.sample.naming
    blocks: list[Block] = []
    for name, (caption, note) in _DIAGNOSTICS.items():
        table = getattr(result.support, name)
        if not len(table):
            continue
        if not (counts.enrichment or counts.trial_without_outcome):
            table = table.drop(columns=list(_OF_DROPOUTS), errors="ignore")
            note = "Effective n is Kish's size of the weights." if name == "regimes" else ""
        if not counts.enrichment:
            table = table.drop(columns=list(_OF_ENRICHMENT), errors="ignore")
            table = table.rename(columns={"trial": "participants", "trial_dropouts": "dropouts"})
        if name == "regimes":
            table = table.rename(index=naming.regimes(result.spec.design, table.index))
        elif name == "paths":
            table = table.rename(index=naming.path)
        blocks.append(frame_table("support" if name == "regimes" else name, caption, table, note))
    return blocks


def _notes_table(results: Mapping[str, ReportedEstimates], word: Word) -> Table:
    """What the estimators say of their results, less the warnings, which are listed elsewhere."""
    rows = []
    for name, result in results.items():
        held = contents(result.estimates)
        own = [note for note in held.notes if not isinstance(note, TrialWarning)]
        notes = [f"Variance: {held.method}.", *scale_notes(result.estimates), *map(word, own)]
        rows.append([name.capitalize(), " ".join(notes)])
    return Table("Notes from the estimators", ["Result", "Notes"], rows, labels=2, name="notes")
