"""The methods for a paper, and all that is needed to do the analysis again."""

import platform
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from smarterlearn._version import __version__
from smarterlearn.inference import contents
from smarterlearn.report._analysis import TrialAnalysis, missed_visits
from smarterlearn.report._assumptions import SHAPES, adjusted_for, blanks_filled
from smarterlearn.report._blocks import Block, Text
from smarterlearn.report._comparisons import PlannedResult
from smarterlearn.report._groups import joined
from smarterlearn.report._plan import FOLDS
from smarterlearn.report._study import PlanFindings
from smarterlearn.report._tables import level
from smarterlearn.trial import structure

_LIU = (
    "Liu Y, Wang Y, Zeng D (2017). Sequential multiple assignment randomization trials with "
    "enrichment design. Biometrics 73(2), 378–390. doi:10.1111/biom.12576"
)
_LU = (
    "Lu X, Nahum-Shani I, Kasari C, Lynch KG, Oslin DW, Pelham WE, Fabiano G, Almirall D (2016). "
    "Comparing dynamic treatment regimes using repeated-measures outcomes: modeling considerations "
    "in SMART studies. Statistics in Medicine 35(10), 1595–1615. doi:10.1002/sim.6819"
)
_GUO = (
    "Guo X, Tsiatis A (2005). A weighted risk set estimator for survival distributions in "
    "two-stage randomization designs with censored survival data. International Journal of "
    "Biostatistics 1(1)."
)
_CITATIONS = {"Liu et al.": _LIU, "Lu et al.": _LU, "Guo and Tsiatis": _GUO}
_LEARNERS = {
    "QLearner": "Q-learning",
    "AutoLearner": "AutoLearner",
    "ALearner": "A-learning",
}
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "formulaic", "matplotlib")
_CORRELATIONS = {"ar1": "first-order autoregressive", "car1": "continuous-time autoregressive"}


def versions() -> dict[str, str]:
    """The software that the numbers came from."""
    ours = {"smarterlearn": __version__, "Python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def learner_name(analysis: TrialAnalysis) -> str:
    name = type(analysis.learner).__name__
    return _LEARNERS.get(name, name)


def _with_references(paragraphs: Iterable[Iterable[str]]) -> list[Block]:
    texts = [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]
    texts[-1] += f" All analyses used smarterlearn {__version__}."
    cited = [entry for mark, entry in _CITATIONS.items() if any(mark in text for text in texts)]
    return [*map(Text, texts), *(Text(entry, "reference") for entry in cited)]


def methods(analysis: TrialAnalysis) -> list[Block]:
    """A paragraph that describes only what `analyze` did, and its references."""
    summary = "final" if analysis.plan.event is None else "restricted_mean"
    quantity = analysis.quantity(summary)
    subject = f"The {quantity[0].lower()}{quantity[1:]} under each embedded regime"
    sentences = [*_estimation(analysis, summary, subject), _inference(analysis)]
    pairs = [r for name, r in analysis.results.items() if name.endswith("comparisons")]
    if pairs and pairs[0].adjust:
        sentences.append(
            f"Pairwise comparisons were adjusted for multiplicity by {_RULES[pairs[0].adjust]}, "
            "and candidates for the best regime were found by multiple comparison with the best."
        )
    if "hazard ratio" in analysis.results:
        sentences.append(_HAZARDS)
    if any(name.startswith("main effect") for name in analysis.results):
        sentences.append(
            "Main effects compared each stage's options among those who faced that choice, without "
            "adjustment for multiplicity."
        )
    if analysis.trajectories is not None:
        sentences += _estimation(analysis, "average", "")
    return _with_references([[*dict.fromkeys(sentences), *_learning(analysis)]])


_RULES = {
    "simultaneous": "the joint distribution of their statistics",
    "holm": "the methods of Holm (p-values) and Bonferroni (intervals)",
}
_HAZARDS = (
    "Hazard ratios came from a weighted Cox model, and curves were compared by a weighted log-rank "
    "test."
)
_CHECKS = {
    "unadjusted": "left out the covariates",
    "complete": "used the complete cases alone",
    "impute": "used multiple imputation ({} imputations)",
    "tipping_point": "shifted the outcomes of one group's dropouts until the conclusion changed",
}


def planned_methods(study: PlanFindings) -> list[Block]:
    """A paragraph for each analysis of a plan, and one on what they share."""
    paragraphs: list[list[str]] = []
    said: set[str] = set()
    for result in study.planned:
        main, entry = result.main, result.entry
        first, *others = _estimation(main.analysis, main.summary, "It")
        if main.summary == "hazard_ratio":
            others.append(_HAZARDS)
        if main.effect.adjust:
            others.append(f"Its comparisons were adjusted by {_RULES[main.effect.adjust]}.")
        if main.ratios:
            others.append("Risk and odds ratios had intervals on the log scale.")
        alone = sum(other.entry.role == entry.role for other in study.planned) == 1
        article = "The" if alone else "An" if entry.role == "exploratory" else "A"
        opening = f"{article} {entry.role} analysis compared {_aim(result)}."
        paragraphs.append(
            [opening, first, *(s for s in others if s not in said), *_further(result)]
        )
        said.update(others)
    shared = [_inference(study.lead)]
    if (count := sum(result.holm is not None for result in study.planned)) > 1:
        shared.append(
            f"The p-values of the {count} primary analyses were adjusted by Holm's method."
        )
    if any(result.entry.role != "primary" for result in study.planned):
        shared.append("Other than primary analyses were not adjusted for their number.")
    return _with_references(
        [*paragraphs, shared + (_learning(study.learned) if study.learned else [])]
    )


def _further(result: PlannedResult) -> list[str]:
    """The sensitivity analyses and the subgroups."""
    sentences, checks = [], []
    for check, comparison in result.sensitivity.items():
        model = comparison.analysis.value or comparison.analysis.trajectories
        checks.append(_CHECKS[check].format(getattr(model, "n_imputations", "")))
    if checks := checks + [_CHECKS["tipping_point"]] * (result.tipping is not None):
        sentences.append(f"Sensitivity analyses {joined(checks)}.")
    if result.subgroups:
        naming = result.main.analysis.naming
        sentences.append(
            f"Planned subgroups were by {naming.columns(result.subgroups)}, with a Wald test of "
            "interaction."
        )
        groups: Any = {c: contents(r.estimates).subgroups for c, (r, _) in result.subgroups.items()}
        if cut := [column for column in groups if None in groups[column].values]:
            sentences.append(f"They cut {naming.columns(cut)} at the median.")
    return sentences


def _aim(result: PlannedResult) -> str:
    main, entry = result.main, result.entry
    analysis, groups = main.analysis, joined(main.words.values())
    if entry.stage is None:
        groups = f"the regimes {groups}" if entry.regimes else "all embedded regimes"
    elif entry.stage != analysis.plan.design.stages[0].treatment:
        by_regime = main.summary in ("average", "change")
        groups += (
            ", as averages over regimes" if by_regime else ", among those who faced that choice"
        )
    quantity = analysis.quantity(main.summary)
    if analysis.plan.event is not None:
        quantity = (
            f"{quantity.rpartition(': ')[2].removesuffix(' ratio')} ({analysis.outcome_name})"
        )
    return f"the {quantity[0].lower()}{quantity[1:]} between {groups}"


def _estimation(analysis: TrialAnalysis, summary: str, subject: str) -> list[str]:
    """How a summary was estimated, and what that assumes."""
    columns = adjusted_for(analysis, summary)
    adjusted = (
        f"adjusted for {analysis.naming.columns(columns)}"
        if columns
        else "unadjusted for baseline covariates"
    )
    if analysis.plan.event is not None:
        sentences = _survival_method(analysis, subject, adjusted)
    elif summary == "final":
        sentences = _value_method(analysis, subject, adjusted)
    else:
        sentences = _trajectory_method(analysis, adjusted)
    if chosen := structure.observational(analysis.plan.design):
        sentences.append(
            f"{analysis.naming.columns(chosen)} {'was' if len(chosen) == 1 else 'were'} chosen and "
            "not randomized, so the results assume that the history holds every confounder."
        )
    return [*sentences, blanks_filled(analysis, summary)]


def _probabilities(analysis: TrialAnalysis) -> str:
    plan = analysis.plan
    if plan.estimate_weights:
        return (
            "assignment probabilities from a logistic regression on each stage's history, which "
            "assumes that nothing else drove both treatment and outcome"
        )
    if chosen := structure.observational(plan.design):
        stages = analysis.naming.columns(chosen)
        return f"probabilities of {stages} from a logistic regression on the history"
    if any(stage.probability is not None for stage in plan.design.stages):
        return "the randomization probabilities recorded for each participant"
    return "the design's randomization probabilities"


def _imputation(analysis: TrialAnalysis, model: Any, what: str, example: Any) -> str:
    enriched = ", with models that the enrichment sample informed" * bool(
        analysis.counts["enrichment"]
    )
    return (
        f"{what} were filled in by multiple imputation in time order ({len(model.estimators_)} "
        f"imputations){enriched}, which assumes that they are missing at random (variance: "
        f"{contents(example).method})."
    )


def _value_method(analysis: TrialAnalysis, subject: str, adjusted: str) -> list[str]:
    plan, counts, naming = analysis.plan, analysis.counts, analysis.naming
    estimator = {
        "smarter": "the weighted estimator of Liu et al. (2017)",
        "ipw": "inverse probability weighting of those who completed the trial",
        "aipw": "augmented inverse probability weighting",
    }[plan.method]
    if plan.method == "smarter" and plan.adjust is not None:
        estimator = "weighted means"
    sentences = [
        f"{subject} was estimated by {estimator}, {adjusted}, with {_probabilities(analysis)}."
    ]
    if models := analysis.value_fit.outcome_model_:
        stages = {model: [s for s in models if models[s] == model] for model in models.values()}
        listed = "; ".join(f"{naming.columns(own)}: {model}" for model, own in stages.items())
        sentences.append(f"Outcomes were modelled stage by stage ({listed}).")
    if plan.impute_values and len(analysis.value.estimators_) > 1:
        what = "Missing values" + ", drawing on all visits," * plan.repeated
        sentences.append(_imputation(analysis, analysis.value, what, analysis.value.values_))
    elif counts["trial_without_outcome"] and plan.method == "ipw":
        sentences.append(
            "Leaving out dropouts assumes that dropout is unrelated to response and outcome."
        )
    elif counts["trial_without_outcome"]:
        declared = [column for stage in plan.model_design.stages for column in stage.covariates]
        known = naming.columns(declared if plan.adjust is None else (*plan.adjust, *plan.later))
        sentences.append(
            "These models stood in for dropouts' outcomes, which assumes that dropout is unrelated "
            f"to the outcome given the treatments and responses{f', and {known}' * bool(known)}."
        )
    if counts["enrichment"] and plan.method == "ipw":
        sentences.append("Enrichment participants were not used in these estimates.")
    elif counts["enrichment"] and plan.borrowing == "adaptive":
        sentences.append(
            "The estimates from the trial alone were moved towards those that include the "
            f"enrichment sample with a weight of {analysis.value_fit.borrowing_weight_:.2f}, set "
            "by a test that the samples are comparable, and the move was counted as possible bias."
        )
    elif counts["enrichment"]:
        sentences.append(
            "Enrichment participants informed the models from the stage at which they joined, "
            "which assumes that they have the trial's outcomes given the same history (Liu et al., "
            "2017)."
        )
    return sentences


def _survival_method(analysis: TrialAnalysis, subject: str, adjusted: str) -> list[str]:
    trial = analysis.trial
    sentences = [
        f"{subject} was estimated from the weighted risk sets of Guo and Tsiatis (2005), "
        f"{adjusted}, with {_probabilities(analysis)}.",
        "This assumes that censoring is unrelated to prognosis.",
    ]
    if any((stage.has_choice & (stage.treatment < 0)).any() for stage in trial.stages[1:]):
        sentences.append(
            "Those who reached a later decision but were not randomized were censored there, and "
            "their weight passed to those on the same path who were."
        )
    return sentences


def _inference(analysis: TrialAnalysis) -> str:
    plan = analysis.plan
    variance = "sandwich variances with a small-sample correction, and the t distribution"
    if plan.cov_type == "sandwich":
        variance = "large-sample sandwich variances and the normal distribution"
    unit = "" if plan.design.cluster is None else ", with clusters as the independent units"
    return f"Two-sided tests and {level(plan.alpha)} intervals used {variance}{unit}."


def _trajectory_method(analysis: TrialAnalysis, adjusted: str) -> list[str]:
    plan, model = analysis.plan, analysis.trajectories
    link = {"binomial": "logit", "poisson": "log"}.get(plan.family, "identity")
    correlation = _CORRELATIONS.get(plan.correlation, plan.correlation)
    sentences = [
        "Mean trajectories were estimated by weighted and replicated generalized estimating "
        f"equations (Lu et al., 2016), with the {link} link, {correlation} working correlation "
        f"and {SHAPES[plan.trajectory]}, {adjusted}."
    ]
    if plan.baseline_visit in adjusted_for(analysis, "average"):
        sentences.append(
            "The first visit adjusted the others through that correlation, as all arms share its "
            "mean."
        )
    if plan.impute and len(model.estimators_) > 1:
        return [*sentences, _imputation(analysis, model, "Missed visits", model.coefficients_)]
    if missed_visits(analysis.trial).any():
        used = "those seen at every visit" if plan.all_visits else "the visits that were observed"
        sentences.append(
            f"They used {used}, which assumes that missing a visit is unrelated to response and "
            "outcomes."
        )
    if analysis.counts["enrichment"]:
        sentences.append("Enrichment participants did not enter these equations.")
    return sentences


def _learning(analysis: TrialAnalysis) -> list[str]:
    if analysis.learner is None:
        return []
    learner, name = analysis.learner, learner_name(analysis)
    how = {
        "Q-learning": "Q-learning, with a least-squares model at each stage of the history and its "
        "interactions with the treatment (Liu et al., 2017)",
        "A-learning": "A-learning, with dynamic weighted least squares at each stage",
        "AutoLearner": "backward induction, with each stage's treatment effects modelled as a "
        "Bayesian sum of linear terms, thresholds and their products (AutoLearner)",
    }.get(name, name)
    if not isinstance(analysis.plan.learner, str):
        how = f"{name}, with the analyst's own settings"
    sentences = [f"A tailored regime was learned by {how}."]
    if analysis.plan.event is not None:
        sentences.append("Its outcome was a pseudo-observation of the restricted survival time.")
    if getattr(learner, "doubly_robust", False):
        sentences.append(
            "These fits were weighted by the inverse randomization probabilities, and passed "
            "back each participant's outcome plus their estimated regret."
        )
    if "cross-validated value" in analysis.results:
        sentences.append(
            f"Its value was estimated by {FOLDS}-fold cross-validation, so that nobody's outcome "
            "was used to judge a rule that it had helped to learn."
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
