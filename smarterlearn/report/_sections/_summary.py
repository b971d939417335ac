"""The summary that opens a report."""

from collections.abc import Sized
from dataclasses import replace

from smarterlearn._analysis import (
    SHAPES,
    AnalysisResult,
    Study,
    joined,
    lower_first,
    present,
    summary_of,
    upper_first,
)
from smarterlearn.report._blocks import Block, Numeric, Text
from smarterlearn.report._sections._assumptions import adjustment, quantity
from smarterlearn.report._sections._curves import trajectory_results
from smarterlearn.report._sections._describe import flow_result, observational, participants
from smarterlearn.report._sections._learned import learned_summary
from smarterlearn.report._sections._levels import median_levels
from smarterlearn.report._sections._observed import events_cell
from smarterlearn.report._sections._regimes import INTERVAL_KINDS, direction, verdict
from smarterlearn.report._sections._tables import p_text, printed, wald_text
from smarterlearn.report._sections._wording import (
    are_risks,
    effect_decimals,
    effect_noun,
    favours,
    margin_verdict,
    overall_p,
    title,
    versus,
)

#: Conventions: the most groups and pairs that a paragraph names one by one.
_GROUPS_TOLD, _PAIRS_TOLD = 6, 3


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
    return _blocks(study, [*texts, participants(flow_result(study).sample)], study.messages)


def _blocks(study: Study, paragraphs: list[str], warnings: Sized) -> list[Block]:
    """The paragraphs, and then what a reader of the summary alone must not miss."""
    blocks: list[Block] = [Text(text, detail=True) for text in paragraphs]
    blocks += learned_summary(study.learned) + observational(study.design, detail=True)
    if len(warnings):
        which = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
        blocks.append(Text(f"Read the {which} under Data checks.", "warning", True))
    return blocks


def finding(result: AnalysisResult) -> str:
    """A planned analysis in a few sentences: each group's result, the comparison, the verdict."""
    alpha, effects = result.spec.alpha, present(result.effects)
    sentences = [f"{_subject(result)}: {_groups(result)}."]
    cells = printed(effects, tests=True, at_least=effect_decimals(result)).values()
    if len(result.pairs) <= _PAIRS_TOLD:
        stated = [
            f"{cell.stated(test=True)} for {versus(result, pair)}"
            for pair, cell in zip(result.pairs, cells, strict=True)
        ]
        kind = INTERVAL_KINDS.get(effects.adjust)
        jointly = f", with {kind}intervals" if kind else ""
        sentences.append(f"The {effect_noun(result)} is {joined(stated)}{jointly}.")
    if len(result.pairs) > 1 and result.test is not None:
        sentences.append(f"Test that all groups are equal: {wald_text(result.test, alpha)}.")
    elif len(result.pairs) > _PAIRS_TOLD:
        sentences.append(f"The smallest adjusted {p_text(overall_p(result), alpha)}.")
    pointer = f"{upper_first(favours(result))}." if result.means is None else direction(result)
    sentences += [verdict(result) or pointer, margin_verdict(result)]
    if result.holm is not None:
        sentences.append(f"By Holm's method, {p_text(result.holm, alpha)}.")
    sentences.append(f"The analysis is {lower_first(adjustment(result))}")
    return " ".join(filter(None, sentences))


def _subject(result: AnalysisResult) -> str:
    """An analysis's name. A time to an event leaves its summary to the words that follow."""
    if result.spec.outcome.censored:
        return result.entry.name or result.sample.outcome_name
    return title(result)


def _groups(result: AnalysisResult) -> str:
    """Each group's estimate or its events; of many groups, the two at the ends."""
    if result.levels is not None and len(result.words) <= _GROUPS_TOLD:
        medians = median_levels(result, result.levels).items()
        at = " at the last visit" if summary_of(result).needs_visits else ""
        return f"a median level of {joined(f'{m} with {words}' for words, m in medians)}{at}"
    if result.means is None:
        cells = {name: events_cell(result, name) for name in result.words}
        if not any(cells.values()) or len(cells) > _GROUPS_TOLD:
            return f"{len(cells)} groups were compared"
        counted = [f"{cell} with {result.words[name]}" for name, cell in cells.items()]
        return f"events/n (%) were {joined(counted)}"
    means = printed(result.means)
    told = {name: f"{means[name].estimate} with {words}" for name, words in result.words.items()}
    start = "a proportion of " if are_risks(result) else "a mean of "
    if result.spec.outcome.censored:
        # Without the outcome's name, which the sentence has already.
        unnamed = replace(result.estimand, outcome=replace(result.spec.outcome, name=None))
        start = f"the {lower_first(summary_of(result).quantity(result.sample, unnamed))} is "
    if len(told) <= _GROUPS_TOLD:
        for name in () if result.spec.outcome.censored else told:
            events = events_cell(result, name)
            if isinstance(events, Numeric):
                told[name] += " (observed {:,.0f}/{:,.0f})".format(*events.values)
        return start + joined(told.values())
    ranked = result.means.table["estimate"].dropna().sort_values(kind="stable").index
    lowest, highest = told[ranked[0]], told[ranked[-1]]
    return f"{start}{lowest} at the lowest of {len(told)} groups, and {highest} at the highest"
