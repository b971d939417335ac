"""The section of a report that shows what the estimates rest on."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from smarterlearn._messages import InputError, TrialWarning
from smarterlearn.inference import contents, scale_notes
from smarterlearn.report._analysis import TrialAnalysis
from smarterlearn.report._blocks import Block, Table, Text
from smarterlearn.report._engine import Engine, ReportedEstimates
from smarterlearn.report._tables import frame_table, result_table, wald_text
from smarterlearn.report._wording import Word
from smarterlearn.trajectories import WeightedReplicatedGEE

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


def diagnostics(analysis: TrialAnalysis, word: Word) -> list[Block]:
    """What the estimates rest on."""
    blocks = support_tables(analysis)
    if analysis.trajectories is not None:
        coefficients = analysis.results["trajectory coefficients"]
        caption = "Coefficients of the trajectory model"
        blocks.append(result_table("coefficients", caption, coefficients, "Term", tests=True))
    if isinstance(analysis.trajectories, WeightedReplicatedGEE):
        with contextlib.suppress(InputError):  # A saturated model leaves nothing to test.
            test = wald_text(analysis.trajectories.lack_of_fit(), analysis.plan.alpha)
            blocks.append(Text(f"The trajectories against a free mean at every visit: {test}."))
    names = ("value", "restricted mean", "average over time", "cross-validated value")
    results = {name: analysis.results[name] for name in names if name in analysis.results}
    return [*blocks, notes_table(results, word)]


def support_tables(analysis: TrialAnalysis) -> list[Block]:
    """Paths, effective sizes and checks of enrichment, of the data as they were observed."""
    if (model := _observed_fit(analysis)) is None:
        return []
    found, counts = model.diagnostics(), analysis.counts
    blocks: list[Block] = []
    complete = not (counts["trial_without_outcome"] or counts["enrichment"])
    for name, (caption, note) in _DIAGNOSTICS.items():
        if not len(table := getattr(found, name)):
            continue
        idle = [c for c in table if str(c).startswith("enrichment") and not counts["enrichment"]]
        if complete:
            idle += [c for c in table if re.search("dropout|completers|outcomes", str(c))]
            note = "Effective n is Kish's size of the weights." if name == "regimes" else ""
        table = table.drop(columns=idle)
        if not counts["enrichment"]:
            table = table.rename(columns={"trial": "participants", "trial_dropouts": "dropouts"})
        if name == "regimes":
            table = table.rename(index=analysis.group_words())
        elif name == "paths":
            table = table.rename(index=analysis.naming.path)
        blocks.append(frame_table("support" if name == "regimes" else name, caption, table, note))
    return blocks


def _observed_fit(analysis: TrialAnalysis) -> Any:
    """The model of values. Completed tables have no dropouts, so it is never one fitted to them."""
    if not analysis.plan.impute_values:
        return analysis.value
    engine = Engine(analysis.data)
    for method in dict.fromkeys([analysis.plan.method, "ipw"]):
        plan = replace(analysis.plan, impute_values=False, missing_baseline="mean", method=method)
        with contextlib.suppress(InputError):
            return engine.run(engine.recipes(plan).value)
    return None


def notes_table(results: Mapping[str, ReportedEstimates], word: Word) -> Table:
    """What the estimators say of their results, less the warnings, which are listed elsewhere."""
    rows = []
    for name, result in results.items():
        held = contents(result.estimates)
        own = [note for note in held.notes if not isinstance(note, TrialWarning)]
        notes = [f"Variance: {held.method}.", *scale_notes(result.estimates), *map(word, own)]
        rows.append([name.capitalize(), " ".join(notes)])
    return Table("Notes from the estimators", ["Result", "Notes"], rows, labels=2, name="notes")
