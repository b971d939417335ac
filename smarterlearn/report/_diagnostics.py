"""The section of a report that shows what the estimates rest on."""

import contextlib
import re

from smarterlearn._messages import InputError
from smarterlearn.inference import contents
from smarterlearn.report._analysis import TrialAnalysis
from smarterlearn.report._blocks import Block, Table, Text
from smarterlearn.report._tables import frame_table, result_table, wald_text
from smarterlearn.report._wording import without_rows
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


def diagnostics(analysis: TrialAnalysis) -> list[Block]:
    """What the estimates rest on."""
    found, counts = analysis.value.diagnostics(), analysis.counts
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
        blocks.append(frame_table("", caption, table, note))
    if analysis.trajectories is not None:
        coefficients = analysis.results["trajectory coefficients"]
        caption = "Coefficients of the trajectory model"
        blocks.append(result_table("", caption, coefficients, "Term", tests=True, detail=True))
    if isinstance(analysis.trajectories, WeightedReplicatedGEE):
        with contextlib.suppress(InputError):  # A saturated model leaves nothing to test.
            test = wald_text(analysis.trajectories.lack_of_fit())
            blocks.append(Text(f"The trajectories against a free mean at every visit: {test}."))
    rows = []
    for name in ("value", "average over time", "cross-validated value"):
        if name in analysis.results:
            held = contents(analysis.results[name].estimates)
            notes = [f"Variance: {held.method}.", *map(without_rows, held.notes)]
            rows.append([name.capitalize(), " ".join(notes)])
    return [*blocks, Table("Notes from the estimators", ["Result", "Notes"], rows, labels=2)]
