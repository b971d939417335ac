"""Each planned analysis's estimand in a sentence, with the five attributes of ICH E9(R1)."""

from smarterlearn._analysis import (
    AnalysisResult,
    IntercurrentEvent,
    joined,
    lower_first,
    summary_of,
    upper_first,
)
from smarterlearn._messages import counted
from smarterlearn.report._sections._tables import level
from smarterlearn.report._sections._wording import (
    designation,
    effect_words,
    is_equivalence,
    margin_words,
)
from smarterlearn.trial import structure


def estimand_sentences(result: AnalysisResult) -> list[str]:
    summary, estimand = summary_of(result), result.estimand
    compared = summary.compared(result.sample, estimand)
    measure = lower_first(effect_words(result))
    article = "an" if measure[0] in "aeiou" else "a"
    sentences = [
        f"{upper_first(designation(result))} compared the {compared} between "
        f"{_treatments(result)}, {_population(result)}, as {article} {measure}."
    ]
    if result.sample.events:
        handled = "; ".join(map(_strategy, result.sample.events))
        sentences.append(f"Its intercurrent events were {handled}.")
    if estimand.margin is not None:
        aim = "Equivalence" if is_equivalence(result) else "Non-inferiority"
        interval = f"{level(result.spec.alpha)} interval"
        sentences.append(f"{aim} required the {interval} to lie {margin_words(result)}.")
    elif result.entry.alpha is not None:
        sentences.append(f"It had a confidence level of its own, {level(result.spec.alpha)}.")
    return sentences


def _treatments(result: AnalysisResult) -> str:
    estimand, words, codebook = result.estimand, dict(result.words), result.sample.naming.codebook
    for name, option in estimand.comparison.options.items():
        if option.grouped:
            members = (codebook.level(option.treatment, label) for label in option.labels)
            words[name] += f" ({' or '.join(members)})"
    groups = joined(words.values())
    if estimand.compares_all_regimes:
        groups = f"all {len(words)} embedded regimes"
    elif estimand.stage is None:
        groups = f"the regimes {groups}"
    if estimand.comparison.reference is not None and len(result.pairs) > 1:
        references = dict.fromkeys(result.words[second] for _, second in result.pairs)
        groups += f", each against {joined(references)}"
    return groups


def _population(result: AnalysisResult) -> str:
    estimand, design, sample = result.estimand, result.spec.design, result.sample
    everyone = "in all participants"
    if not structure.observational(design):
        everyone = "in all randomized participants"
    if estimand.stage is None:
        return everyone
    k = structure.position(design, estimand.stage)
    population = summary_of(result).model.later_stage_clause if k else everyone
    if estimand.comparison.eligible is not None:
        count = int(estimand.comparison.membership(sample.trial).eligible.sum())
        population = f"among the {counted(count, 'participant')} who could have had any of them"
        histories = sample.naming.histories(design.stages[k], estimand.comparison.eligible.branches)
        if histories:
            population += f" ({histories})"
    if k < len(design.stages) - 1:
        population += ", with later treatments as the trial gave them"
    return population


def _strategy(event: IntercurrentEvent) -> str:
    if event.strategy == "treatment_policy":
        how = "treatment policy: the outcome as observed"
    elif event.strategy == "hypothetical":
        how = "hypothetical: the outcome had it not happened"
    else:
        how = f"composite: an outcome of {event.strategy:g}"
    return f"{event.reason} (n = {event.participants:,}; {how})"
