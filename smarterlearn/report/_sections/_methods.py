"""The methods for a paper, and all that is needed to do the analysis again."""

import platform
from collections.abc import Iterable
from importlib.metadata import version

from smarterlearn._analysis import (
    FOLDS,
    LIU_2017,
    REFERENCES,
    AnalysisResult,
    CitingSentence,
    LearnedResult,
    Study,
    citing,
    joined,
    lower_first,
    summary_of,
)
from smarterlearn._options import SensitivityCheck
from smarterlearn._version import __version__
from smarterlearn.inference import contents
from smarterlearn.report._blocks import Block, Text
from smarterlearn.report._sections._assumptions import quantity
from smarterlearn.report._sections._estimands import estimand_sentences, strategies_explained
from smarterlearn.report._sections._learned import learner_name
from smarterlearn.report._sections._subgroups import levels_of
from smarterlearn.report._sections._tables import level
from smarterlearn.report._sections._wording import designation
from smarterlearn.trial import structure

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "formulaic", "matplotlib")
_MULTIPLICITY = {
    "simultaneous": "the joint distribution of their statistics",
    "holm": "the methods of Holm (p-values) and Bonferroni (intervals)",
}
_CHECKS = {
    "complete": "used the complete cases alone",
    "failure": "counted every missing outcome as a failure",
    "tipping_point": "shifted the outcomes of one group's dropouts, to find where the conclusion "
    "would change",
}
_LEARNERS = {
    "q": citing(
        "A tailored regime was learned by Q-learning, with a least-squares model at each stage of "
        "the history and its interactions with the treatment (Liu et al., 2017).",
        LIU_2017,
    ),
    "a": "A tailored regime was learned by A-learning, with dynamic weighted least squares at each "
    "stage.",
    "auto": "A tailored regime was learned by backward induction, with each stage's treatment "
    "effects modelled as a Bayesian sum of linear terms, thresholds and their products "
    "(AutoLearner).",
}


def versions() -> dict[str, str]:
    """The software that the numbers came from."""
    ours = {"smarterlearn": __version__, "Python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def methods_section(study: Study) -> list[Block]:
    """What was done, and its references. No sentence is said twice."""
    if study.parsed is None:  # The analyses are all of one outcome, and share one paragraph.
        each = (s for r in study.results for s in (*_estimation(r), *_comparisons(r)))
        paragraphs, last = [], list(dict.fromkeys(each))
    else:
        paragraphs = _planned_paragraphs(study)
        last = [
            strategies_explained(study),
            _inference(study.lead, study.parsed.alpha),
            *_multiplicity(study),
        ]
    last += [*_learning(study.learned), f"All analyses used smarterlearn {__version__}."]
    return _with_references([*paragraphs, last])


def _planned_paragraphs(study: Study) -> list[list[str]]:
    """A paragraph for each analysis, and then one for the methods that some of them share."""
    results = study.results
    methods = [list(filter(None, [*_estimation(r), *_comparisons(r)])) for r in results]
    # Each analysis names its own estimator, in its first sentence.
    users = {
        sentence: tuple(i for i, own in enumerate(methods) if sentence in own[1:])
        for own in methods
        for sentence in own[1:]
    }
    paragraphs = [
        [
            *estimand_sentences(study, result),
            own[0],
            *(sentence for sentence in own[1:] if len(users[sentence]) == 1),
            *_further(result),
        ]
        for result, own in zip(results, methods, strict=True)
    ]
    shared, brief = {whose for whose in users.values() if len(whose) > 1}, list[str]()
    for whose in sorted(shared, key=lambda whose: (-len(whose), whose)):
        who = designation([results[i] for i in whose], results)
        if len(whose) == len(results):
            who = "all the analyses" if len(whose) > 2 else "both analyses"
        first, *others = (sentence for sentence in users if users[sentence] == whose)
        references = first.references if isinstance(first, CitingSentence) else ()
        first = citing(f"In {who}, {lower_first(first)}", *references)
        if others:
            paragraphs.append([first, *others])
        else:
            brief.append(first)
    return [*paragraphs, brief] if brief else paragraphs


def _with_references(paragraphs: Iterable[list[str]]) -> list[Block]:
    blocks: list[Block] = []
    cited: set[str] = set()
    for sentences in paragraphs:
        blocks.append(Text(" ".join(filter(None, sentences))))
        for sentence in sentences:
            if isinstance(sentence, CitingSentence):
                cited.update(sentence.references)
    return blocks + [Text(entry, "reference") for entry in REFERENCES if entry in cited]


def _estimation(result: AnalysisResult) -> list[str]:
    """How a result's model was fitted, and what that assumes."""
    if result.model is None:  # It draws on the model of an earlier result.
        return []
    model, subject = summary_of(result).model, "This"
    if result.role is None:
        subject = f"The {lower_first(quantity(result))} under each embedded regime"
    sentences = model.method(result, subject)
    chosen = structure.observational(result.spec.design)
    if chosen:
        sentences.append(
            f"Since {result.sample.naming.columns(chosen)} {'was' if len(chosen) == 1 else 'were'} "
            "chosen and not randomized, the results assume that the history holds every confounder."
        )
    sentences.append(model.blanks_filled(result))
    if result.role is None:
        sentences.append(_inference(result, result.spec.alpha))
    return sentences


def _comparisons(result: AnalysisResult) -> list[str]:
    """How a result's groups were compared."""
    if result.effects is None:
        return []
    summary, rule = summary_of(result), _MULTIPLICITY.get(result.effects.adjust or "")
    if not result.spec.simultaneous:
        return [
            "Main effects compared each stage's options among those who faced that choice, without "
            "adjustment for multiplicity."
        ]
    sentences = [summary.method]
    if (
        rule
        and result.estimand.comparison.reference is not None
        and result.effects.adjust != "holm"
    ):
        sentences.append(
            "The comparisons with the reference had simultaneous limits, as in Dunnett's test."
        )
    elif rule and result.role is not None:
        sentences.append(f"Comparisons of pairs were adjusted for their number by {rule}.")
    elif rule and result.best_set:
        sentences.append(
            f"Pairwise comparisons were adjusted for multiplicity by {rule}, and candidates for "
            "the best regime were found by multiple comparison with the best."
        )
    scale = contents(result.effects.estimates).scale
    if scale == "risk_difference":
        sentences.append("Risk differences had intervals on the inverse hyperbolic tangent scale.")
    if result.ratios or scale == "ratio":
        sentences.append("Ratios had intervals on the log scale.")
    return sentences


def _further(result: AnalysisResult) -> list[str]:
    """The sensitivity analyses and the subgroups."""
    sentences, naming = [], result.sample.naming
    checks = sorted(result.sensitivity, key=lambda check: check == "tipping_point")
    done = [_check(result, check) for check in checks]
    if result.cost_effectiveness is not None:
        cost = result.cost_effectiveness.costs.spec.outcome.name
        composite = any(not isinstance(event.strategy, str) for event in result.sample.events)
        sentences.append(
            f"{cost} was compared with the same adjustment"
            f"{', and without composite values' if composite else ''}. Its ratio to the effect had "
            "Fieller's limits, and net benefits allowed for the covariance of the two."
        )
    if done:
        start = "Sensitivity analyses" if len(done) > 1 else "A sensitivity analysis"
        sentences.append(f"{start} {joined(done)}.")
    if result.subgroups:
        sentences.append(
            f"Planned subgroups were by {naming.columns(result.subgroups)}, with a Wald test of "
            "interaction."
        )
    cut = [column for column, part in result.subgroups.items() if None in levels_of(part).values]
    if cut:
        sentences.append(f"They cut {naming.columns(cut)} at the median.")
    return sentences


def _check(result: AnalysisResult, check: SensitivityCheck) -> str:
    """What a sensitivity analysis did."""
    further = result.sensitivity[check]
    if check == "impute":
        return f"used multiple imputation ({further.model.n_imputations} imputations)"
    if check == "unadjusted":
        weighted = bool(result.estimation.censoring_covariates)
        dropped = {"the adjustment for covariates": result.adjusted_for or not weighted}
        dropped["the censoring weights"] = weighted
        return f"left out {joined(part for part, was in dropped.items() if was)}"
    if check == "complete" and result.adjusted_for and not further.adjusted_for:
        return f"{_CHECKS[check]} (unadjusted)"
    return _CHECKS[check]


def _inference(result: AnalysisResult, alpha: float) -> str:
    variance = "sandwich variances with a small-sample correction, and the t distribution"
    if result.estimation.cov_type == "sandwich":
        variance = "large-sample sandwich variances and the normal distribution"
    unit = "" if result.spec.design.cluster is None else ", with clusters as the independent units"
    return f"Two-sided tests and {level(alpha)} intervals used {variance}{unit}."


def _multiplicity(study: Study) -> list[str]:
    """How a plan allows for the number of its analyses."""
    sentences, count = [], sum(result.holm is not None for result in study.results)
    if count > 1:
        sentences.append(
            f"The p-values of the {count} primary analyses were adjusted by Holm's method."
        )
    if any(result.entry.alpha is not None for result in study.results):
        sentences.append("An analysis with a level of its own was judged at that level alone.")
    if any(result.estimand.margin is not None for result in study.results):
        sentences.append("Tests of a margin were one-sided, at half the two-sided level.")
    others = [result for result in study.results if result.role != "primary"]
    if len(others) > 1:
        sentences.append(
            f"No allowance was made for multiplicity across {designation(others, others)}."
        )
    return sentences


def _learning(learned: LearnedResult | None) -> list[str]:
    if learned is None or learned.learner is None:
        return []
    if isinstance(learned.spec.learner, str):
        sentences = [_LEARNERS[learned.spec.learner]]
    else:
        name = learner_name(learned)
        sentences = [f"A tailored regime was learned by {name}, with the analyst's own settings."]
    if learned.sample.outcome.censored:
        sentences.append("Its outcome was a pseudo-observation of the restricted survival time.")
    if getattr(learned.learner, "doubly_robust", False):
        sentences.append(
            "These fits were weighted by the inverse randomization probabilities, and passed "
            "back each participant's outcome plus their estimated regret."
        )
    if learned.values is not None:
        how = "" if learned.robust_values is None else " with a doubly robust estimator"
        sentences.append(
            f"Its value was estimated by {FOLDS}-fold cross-validation{how}, so that nobody's "
            "outcome was used to judge a rule that it had helped to learn."
        )
    return sentences


def reproduction(script: str, seed: int, checksum: str | None) -> list[Block]:
    """Versions, the seed, and a script."""
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    digest = [] if checksum is None else [Text(f"SHA-256 of the data file: {checksum}")]
    return [
        Text(f"Software: {software}. Random seed: {seed}."),
        *digest,
        Text("This Python gives the estimates of this report."),
        Text(script, "verbatim"),
    ]
