"""The methods paragraph, and all that is needed to do the analysis again."""

import platform
from importlib.metadata import version
from typing import Any

from smarterlearn._version import __version__
from smarterlearn.inference import contents
from smarterlearn.io import design_to_toml
from smarterlearn.report._analysis import TrialAnalysis, validation_settings
from smarterlearn.report._blocks import Block, Text
from smarterlearn.report._plan import FOLDS, Plan
from smarterlearn.report._tables import level
from smarterlearn.report._text import WIDTH

_LIU = (
    "Liu Y, Wang Y, Zeng D (2017). Sequential multiple assignment randomization trials with "
    "enrichment design. Biometrics 73(2), 378–390. doi:10.1111/biom.12576"
)
_LU = (
    "Lu X, Nahum-Shani I, Kasari C, Lynch KG, Oslin DW, Pelham WE, Fabiano G, Almirall D (2016). "
    "Comparing dynamic treatment regimes using repeated-measures outcomes: modeling considerations "
    "in SMART studies. Statistics in Medicine 35(10), 1595–1615. doi:10.1002/sim.6819"
)
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "formulaic", "matplotlib")
_CORRELATIONS = {"ar1": "first-order autoregressive", "car1": "continuous-time autoregressive"}


def versions() -> dict[str, str]:
    """The software that the numbers came from."""
    ours = {"smarterlearn": __version__, "Python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def methods(analysis: TrialAnalysis) -> list[Block]:
    """A paragraph for a paper, which describes only what was done, and its references."""
    sentences = [*_value_method(analysis), *_inference(analysis)]
    if analysis.trajectories is not None:
        sentences += _trajectory_method(analysis)
    if analysis.learner is not None:
        sentences.append(
            "A tailored regime was learned by Q-learning, with a least-squares model at each stage "
            "of the history and its interactions with the treatment (Liu et al., 2017)."
        )
        if analysis.plan.doubly_robust:
            sentences.append(
                "These fits were weighted by the inverse randomization probabilities, and passed "
                "back each participant's outcome plus their estimated regret."
            )
    if "cross-validated value" in analysis.results:
        sentences.append(
            f"Its value was estimated by {FOLDS}-fold cross-validation, so that nobody's outcome "
            "was used to judge a rule that it had helped to learn."
        )
    sentences.append(f"All analyses used smarterlearn {__version__}.")
    paragraph = " ".join(sentences)
    cited = [entry for entry in (_LIU, _LU) if f"{entry.split()[0]} et al." in paragraph]
    return [Text(paragraph), *(Text(entry, "reference") for entry in cited)]


def _value_method(analysis: TrialAnalysis) -> list[str]:
    plan, counts = analysis.plan, analysis.counts
    estimator = {
        "smarter": "the weighted estimator of Liu et al. (2017)",
        "ipw": "inverse probability weighting of those who completed the trial",
        "aipw": "augmented inverse probability weighting",
    }[plan.method]
    source = "the design's randomization probabilities"
    if any(stage.probability is not None for stage in plan.design.stages):
        source = "the randomization probabilities recorded for each participant"
    if plan.estimate_weights:
        source = (
            "assignment probabilities from a logistic regression on each stage's history, which "
            "assumes that nothing else drove both treatment and outcome"
        )
    sentences = [
        f"The mean of {plan.outcome_name} under each embedded regime was estimated by {estimator}, "
        f"with {source}."
    ]
    if models := analysis.value.outcome_model_:
        listed = "; ".join(f"{stage}: {model}" for stage, model in models.items())
        sentences.append(f"Outcomes were modelled stage by stage ({listed}).")
    if counts["trial_without_outcome"]:
        sentences.append(
            "Leaving out dropouts assumes that dropout is unrelated to response and outcome."
            if plan.method == "ipw"
            else "These models stood in for dropouts' outcomes, which assumes that dropout is "
            "unrelated to the outcome given the recorded history."
        )
    if counts["enrichment"]:
        sentences.append(
            "Enrichment participants were not used in these estimates."
            if plan.method == "ipw"
            else "Enrichment participants informed the models from the stage at which they joined, "
            "which assumes that they have the trial's outcomes given the same history (Liu et al., "
            "2017)."
        )
    return sentences


def _inference(analysis: TrialAnalysis) -> list[str]:
    plan = analysis.plan
    variance = "sandwich variances with a small-sample correction, and the t distribution"
    if plan.cov_type == "sandwich":
        variance = "large-sample sandwich variances and the normal distribution"
    unit = "" if plan.design.cluster is None else ", with clusters as the independent units"
    sentences = [f"Two-sided tests and {level(plan.alpha)} intervals used {variance}{unit}."]
    if (pairs := analysis.results.get("value comparisons")) is not None and pairs.adjust:
        rule = {
            "simultaneous": "the joint distribution of their statistics",
            "holm": "the methods of Holm (p-values) and Bonferroni (intervals)",
        }[pairs.adjust]
        sentences.append(
            f"Pairwise comparisons were adjusted for multiplicity by {rule}, and candidates for "
            "the best regime were found by multiple comparison with the best."
        )
    if any(name.startswith("main effect") for name in analysis.results):
        sentences.append(
            "Main effects compared each stage's options among those randomized there, without "
            "adjustment for multiplicity."
        )
    return sentences


def _trajectory_method(analysis: TrialAnalysis) -> list[str]:
    plan = analysis.plan
    link = {"binomial": "logit", "poisson": "log"}.get(plan.family, "identity")
    correlation = _CORRELATIONS.get(plan.correlation, plan.correlation)
    covariates = [str(c) for c in plan.design.stages[0].covariates if c not in plan.outcomes]
    adjusted = f", adjusted for {', '.join(covariates)}" if covariates else ""
    sentences = [
        "Mean trajectories were estimated by weighted and replicated generalized estimating "
        f"equations (Lu et al., 2016), with the {link} link, {correlation} working correlation "
        f"and straight pieces joined at the starts of the stages{adjusted}."
    ]
    if plan.impute:
        enriched = ", with models that the enrichment sample informed" * bool(
            analysis.counts["enrichment"]
        )
        return [
            *sentences,
            f"Missed visits were filled in by multiple imputation in time order{enriched}, which "
            "assumes that they are missing at random (variance: "
            f"{contents(analysis.results['change over time'].estimates).method}).",
        ]
    if analysis.data.loc[analysis.trial.entry == 0, list(plan.outcomes)].isna().any(axis=None):
        sentences.append(
            "They used the visits that were observed, which assumes that missing a visit is "
            "unrelated to response and outcomes."
        )
    if analysis.counts["enrichment"]:
        sentences.append("Enrichment participants did not enter these equations.")
    return sentences


def reproduction(analysis: TrialAnalysis, loading: str, checksum: str | None) -> list[Block]:
    """Versions, the seed, and a script. `loading` is the Python that defines ``data``."""
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    digest = [] if checksum is None else [Text(f"SHA-256 of the data file: {checksum}")]
    return [
        Text(f"Software: {software}. Random seed: {analysis.plan.random_state}."),
        *digest,
        Text("This Python gives the estimates of this report."),
        Text(script(analysis, loading), "verbatim"),
    ]


def call(start: str, *arguments: str, **settings: Any) -> str:
    """A call as source code, on one line if it fits."""
    items = [*arguments, *(f"{name}={value!r}" for name, value in settings.items())]
    line = f"{start}({', '.join(items)})"
    if len(line) <= WIDTH:
        return line
    return "\n".join([f"{start}(", *(f"    {item}," for item in items), ")"])


def script(analysis: TrialAnalysis, loading: str) -> str:
    """The analysis as a script that uses the estimators themselves."""
    plan, results = analysis.plan, analysis.results
    toml = design_to_toml(plan.design)
    quoted = repr(toml) if "'''" in toml else f"r'''\n{toml}'''"

    def show(expression: str, name: str) -> list[str]:
        if name not in results:
            return []
        adjust = f", adjust={results[name].adjust!r}" if results[name].adjust else ""
        return [f"print({expression}.summary({plan.alpha!r}{adjust}))"]

    def by_regime(variable: str, name: str) -> list[str]:
        lines = [*show(variable, name), *show(f"{variable}.pairwise()", f"{name} comparisons")]
        return lines + [f"print({variable}.test_equal())"] * (name in analysis.tests)

    lines = ["import smarterlearn as sl", "", f"design = sl.io.design_from_toml({quoted})"]
    lines += [loading, _outcome_line(plan), ""]
    lines += [call("value = sl.SMARTERValue", "design", **plan.value_settings)]
    lines += ["values = value.fit(data, y).values_", *by_regime("values", "value")]
    if analysis.best_set:
        lines.append(f"print(values.best_set({plan.alpha!r}, {plan.greater_is_better!r}))")
    for stage in plan.design.stages:
        lines += show(
            f"value.main_effect({stage.treatment!r})", f"main effect of {stage.treatment}"
        )
    lines.append("print(value.diagnostics())")
    if analysis.trajectories is not None:
        lines += ["", call("gee = sl.WeightedReplicatedGEE", "design", **plan.trajectory_settings)]
        if plan.impute:
            start = "gee = sl.impute.MultipleImputation"
            lines.append(call(start, "gee", random_state=plan.random_state))
        lines += [
            f"gee.fit(data, data[{list(plan.outcomes)!r}])",
            "averages = gee.auc(average=True)",
        ]
        lines += by_regime("averages", "average over time")
        lines += show("gee.change()", "change over time")
        lines += show("gee.coefficients_", "trajectory coefficients")
    if analysis.learner is not None:
        lines += ["", call("learner = sl.QLearner", "design", **plan.learner_settings)]
        lines.append("print(learner.fit(data, y).describe())")
    if "cross-validated value" in results:
        start = "learned = sl.model_selection.cross_val_value"
        lines.append(call(start, "learner", "data", "y", **validation_settings(plan)))
        lines += show("learned", "cross-validated value")
        lines += [
            "for name in learned.estimate.index[1:]:  # The report adjusts these for multiplicity.",
            f"    print(learned.contrast('learned', name).summary({plan.alpha!r}))",
        ]
    return "\n".join(lines)


def _outcome_line(plan: Plan) -> str:
    if plan.total:
        return f"y = data[{list(plan.outcomes)!r}].sum(axis=1, skipna=False)"
    return f"y = data[{plan.outcomes[-1]!r}]"
