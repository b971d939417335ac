"""Each planned analysis's estimand in a sentence, with the five attributes of ICH E9(R1)."""

from smarterlearn._analysis import (
    AnalysisResult,
    IntercurrentEvent,
    Study,
    joined,
    summary_of,
    upper_first,
)
from smarterlearn._messages import counted
from smarterlearn._types import Mask
from smarterlearn.report._sections._intercurrent import event_counts
from smarterlearn.report._sections._observed import took_part
from smarterlearn.report._sections._tables import level
from smarterlearn.report._sections._wording import (
    designation,
    is_equivalence,
    margin_words,
    measure,
    who_chose,
)
from smarterlearn.trial import structure

_STRATEGIES = {
    "treatment_policy": "a treatment-policy strategy takes the outcome as it was observed",
    "hypothetical": "a hypothetical strategy asks what it would have been without the event",
    "composite": "a composite strategy gives it a fixed value",
}


def estimand_sentences(study: Study, result: AnalysisResult) -> list[str]:
    sentences = [
        f"{upper_first(designation([result], study.results))} compared {_treatments(result)}, "
        f"{_population(result)}, by the {measure(result)}."
    ]
    if result.sample.events:
        counts = event_counts(study, result, _members(result))
        handled = (
            f"{_strategy(result, event)} for {event.reason} (n = {counts[event.reason]:,})"
            for event in result.sample.events
        )
        sentences.append(f"It took {joined(handled)}.")
    if result.estimand.margin is not None:
        aim = "Equivalence" if is_equivalence(result) else "Non-inferiority"
        interval = f"{level(result.spec.alpha)} interval"
        sentences.append(f"{aim} required the {interval} to lie {margin_words(result)}.")
    elif result.entry.alpha is not None:
        sentences.append(f"It had a confidence level of its own, {level(result.spec.alpha)}.")
    return sentences


def strategies_explained(study: Study) -> str:
    """What each strategy that was used does."""
    used = {
        event.strategy if isinstance(event.strategy, str) else "composite"
        for result in study.results
        for event in result.sample.events
    }
    meanings = [meaning for strategy, meaning in _STRATEGIES.items() if strategy in used]
    return f"After an intercurrent event, {joined(meanings)}." if meanings else ""


def _treatments(result: AnalysisResult) -> str:
    """What follows "compared". Options that were offered to other people have their own clause."""
    estimand, codebook = result.estimand, result.sample.naming.codebook
    words = {name: who_chose(result, name)[0] for name in result.words}
    for name, option in estimand.comparison.options.items():
        members = " or ".join(codebook.level(option.treatment, label) for label in option.grouped)
        if members and members != words[name]:
            words[name] += f" ({members})"
    if estimand.stage is None:
        words = {name: f"regime {text}" for name, text in words.items()}
    clauses = []
    for who in dict.fromkeys(who_chose(result, name)[1] for name in words):
        own = [name for name in words if who_chose(result, name)[1] == who]
        pairs = [pair for pair in result.pairs if pair[0] in own]
        seconds = {second for _, second in pairs}
        if len(seconds) == 1:
            firsts = joined(words[first] for first, _ in pairs)
            if len(pairs) > 1:
                firsts = (
                    "each other regime" if estimand.compares_all_regimes else f"each of {firsts}"
                )
            clauses.append(f"{firsts} with {words[seconds.pop()]}{who}")
        elif estimand.compares_all_regimes:
            clauses.append(f"all {len(words)} embedded regimes")
        else:
            clauses.append(joined(words[name] for name in own) + who)
    return ", and ".join(clauses)


def _is_of_a_stages_people(result: AnalysisResult) -> bool:
    """Whether the population is those who could have had the options, and not everyone."""
    if result.estimand.stage is None or summary_of(result).model.over_time:
        return False
    return result.spec.compares_later_stage or result.estimand.comparison.eligible is not None


def _members(result: AnalysisResult) -> Mask:
    trial, comparison = result.sample.trial, result.estimand.comparison
    if not _is_of_a_stages_people(result):
        return trial.entry == 0
    membership = comparison.membership(trial)
    compared = membership.group >= 0 if comparison.eligible is None else membership.eligible
    return compared & took_part(result)


def _population(result: AnalysisResult) -> str:
    estimand, design, sample = result.estimand, result.spec.design, result.sample
    chosen = structure.observational(design)
    population = "in all participants" if chosen else "in all randomized participants"
    if estimand.stage is None:
        return population
    k, eligible = structure.position(design, estimand.stage), estimand.comparison.eligible
    if _is_of_a_stages_people(result):
        population = f"among the {counted(int(_members(result).sum()), 'participant')} who "
        if eligible is None:
            population += "faced that choice"
        else:
            histories = sample.naming.histories(design.stages[k], eligible.branches)
            population += "could have had any of them" + (f" ({histories})" if histories else "")
    elif k:
        population += f", {summary_of(result).model.later_stage_clause}"
    if k < len(design.stages) - 1:
        population += ", with later treatments as the trial gave them"
    return population


def _strategy(result: AnalysisResult, event: IntercurrentEvent) -> str:
    if isinstance(event.strategy, str):
        return f"a {event.strategy.replace('_', '-')} strategy"
    words = dict(zip((1, 0), result.sample.coding or (), strict=False)).get(int(event.strategy))
    return f"a composite strategy (an outcome of {words or f'{event.strategy:g}'})"
