"""The summary that opens a report."""

from collections.abc import Sized

from smarterlearn._analysis import SHAPES, AnalysisResult, Study, lower_first, present, summary_of
from smarterlearn.report._blocks import Block, Text
from smarterlearn.report._sections._assumptions import adjustment, quantity
from smarterlearn.report._sections._curves import trajectory_results
from smarterlearn.report._sections._describe import observational, participants
from smarterlearn.report._sections._learned import learned_summary
from smarterlearn.report._sections._planned import (
    of_risks,
    overall_p,
    shared_decimals,
    title,
    versus,
)
from smarterlearn.report._sections._regimes import direction, verdict
from smarterlearn.report._sections._tables import p_text, printed, wald_text


def of_one_outcome(study: Study) -> list[Block]:
    """The participants, the range of the regimes' estimates, and which may be the best."""
    lead = study.lead
    means = present(lead.means)
    cells, ranked = printed(means), means.table["estimate"].dropna().sort_values(kind="stable")
    ends = [f"{cells[name].stated()} under {lead.words[name]}" for name in ranked.index]
    span = f"ranges from {ends[0]} to {ends[-1]}" if len(ends) > 1 else f"is {''.join(ends)}"
    found = [f"The estimated {lower_first(quantity(lead))} {span}."]
    if lead.test is not None:
        found.append(f"Test that all regimes are equal: {wald_text(lead.test, lead.spec.alpha)}.")
    found += [verdict(lead), f"The estimates are {lower_first(adjustment(lead))}"]
    for curves in trajectory_results(study)[:1]:
        found.append(f"The trajectories have {SHAPES[curves.estimation.trajectory]}.")
    return _blocks(
        study, [participants(lead.sample), " ".join(filter(None, found))], study.warnings
    )


def of_plan(study: Study) -> list[Block]:
    """The primary analyses or else the first, and the participants."""
    leading = [result for result in study.results if result.role == "primary"] or [study.lead]
    texts = [f"{result.entry.role.capitalize()} analysis. {finding(result)}" for result in leading]
    return _blocks(study, [*texts, participants(study.lead.sample)], study.messages)


def _blocks(study: Study, paragraphs: list[str], warnings: Sized) -> list[Block]:
    """The paragraphs, and then what a reader of the summary alone must not miss."""
    blocks: list[Block] = [Text(text, detail=True) for text in paragraphs]
    blocks += learned_summary(study.learned) + observational(study.lead.spec.design, detail=True)
    if len(warnings):
        which = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
        blocks.append(Text(f"Read the {which} under Data checks.", "warning", True))
    return blocks


def finding(result: AnalysisResult) -> str:
    """A planned analysis in a sentence or two."""
    alpha = result.spec.alpha
    holm = "" if result.holm is None else f" By Holm's method, {p_text(result.holm, alpha)}."
    end = f"{holm} This is {lower_first(adjustment(result))}"
    if len(result.pairs) > 1:
        test = f"smallest adjusted {p_text(overall_p(result), alpha)}"
        if result.test is not None:
            test = f"test that all are equal: {wald_text(result.test, alpha)}"
        best = f" {verdict(result)}".rstrip()
        return f"{title(result)}, in {len(result.words)} groups; {test}.{best}{end}"
    (cells,) = printed(
        present(result.effects), tests=True, at_least=shared_decimals(result)
    ).values()
    effect, pair = cells.stated(test=True), result.pairs[0]
    if result.means is None:
        return f"{title(result)}, {versus(result, pair)}: {effect}.{end}"
    means = printed(result.means)
    groups = " and ".join(f"{means[name].estimate} with {result.words[name]}" for name in pair)
    if not (summary_of(result).names_its_mean or of_risks(result)):
        groups = f"a mean of {groups}"
    return f"{title(result)}: {groups}, a difference of {effect}. {direction(result)}{end}"
