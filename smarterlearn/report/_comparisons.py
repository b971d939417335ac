"""One analysis of a plan: its comparison, with sensitivity analyses and subgroups."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from smarterlearn._messages import InputError, Kind
from smarterlearn.inference import WaldTest, contents
from smarterlearn.report._analysis import (
    RESULTS,
    TrialAnalysis,
    best_set,
    describe_survival,
    with_horizon,
)
from smarterlearn.report._engine import Engine, ReportedEstimates
from smarterlearn.report._entries import AnalysisEntry
from smarterlearn.report._fields import at
from smarterlearn.report._groups import followers, option_pairs, options
from smarterlearn.report._plan import Plan
from smarterlearn.report._prepare import with_blank_level
from smarterlearn.report._recipes import Recipes
from smarterlearn.report._steps import Expression, named
from smarterlearn.trial import structure, tree

RATIOS = {"ratio": "risk ratio", "odds_ratio": "odds ratio"}


@dataclass
class PairResult:
    """Groups and the differences between them, by one way of analysis."""

    analysis: TrialAnalysis
    summary: str
    #: The groups' words and sizes, by their names.
    words: dict[str, str]
    sizes: dict[str, int]
    #: The two groups of each row of `effect`.
    pairs: list[tuple[str, str]]
    #: None for hazard ratios, which compare no means.
    means: ReportedEstimates | None
    effect: ReportedEstimates
    #: The p-value for the comparison as a whole, as the script finds it.
    p_step: Expression
    ratios: dict[str, ReportedEstimates] = field(default_factory=dict)
    #: That all groups are equal, where there are more than two or the ratios are of hazards.
    test: WaldTest | None = None


@dataclass
class PlannedResult:
    """All that one ``[[analysis]]`` gave."""

    entry: AnalysisEntry
    #: Such as "primary 1", which starts the names of its results.
    key: str
    main: PairResult
    sensitivity: dict[str, PairResult] = field(default_factory=dict)
    #: By column, the comparison at each level, and the test of interaction.
    subgroups: dict[str, tuple[ReportedEstimates, WaldTest | None]] = field(default_factory=dict)
    #: The `Sensitivity`, and the treatment whose dropouts it shifts.
    tipping: tuple[Any, str] | None = None
    holm: float | None = None


def variant(base: TrialAnalysis, entry: AnalysisEntry, adjust: Any, missing: str) -> Plan:
    """The choices for the outcome of `base`, under one adjustment and one way with missing data."""
    plan = replace(base.plan, adjust=tuple(adjust), regimes=entry.regimes)
    if plan.event is not None:
        return replace(plan, by_option=entry.stage)
    if entry.summary == "final":
        if missing == "complete":
            return replace(plan, method="ipw", adjust=())
        lost = base.counts["trial_without_outcome"]
        # With nothing to adjust or to make up for, the groups get their plain weighted means.
        if not (adjust or base.counts["enrichment"]) and (missing == "impute" or not lost):
            plan = replace(plan, method="smarter")
        if missing == "impute":
            return replace(plan, impute_values=True)
        return replace(plan, later=_later(base) if lost else ())
    visits = base.data.loc[base.trial.entry == 0, list(plan.outcomes)]
    missed = bool(visits.isna().any(axis=None))
    return replace(
        plan,
        impute=missing == "impute" or (missed and missing == "model"),
        all_visits=missed and missing == "complete",
        correlation="unstructured" if plan.baseline_visit in adjust else "independence",
    )


def _later(base: TrialAnalysis) -> tuple[Any, ...]:
    """What was measured after baseline, for all who went on, and so can predict for dropouts."""
    plan, found = base.plan, []
    for k, (stage, arrays) in enumerate(zip(plan.design.stages, base.trial.stages, strict=True)):
        declared = [c for c in stage.covariates if c not in structure.tailoring(stage)]
        visits = [c for c in plan.outcomes if plan.stage_after(c) == k]
        for column in [*declared, *visits] if k else ():
            complete = base.data[column][arrays.treatment >= 0].notna().all()
            if complete and column != plan.baseline_visit:
                found.append(column)
    return tuple(dict.fromkeys(found))


class Comparer:
    """Makes the comparisons of one ``[[analysis]]``. `base` is its outcome, with nothing fitted."""

    def __init__(
        self, engine: Engine, data: Expression, base: TrialAnalysis, entry: AnalysisEntry
    ) -> None:
        self.engine, self.data, self.base, self.entry = engine, data, base, entry

    def _recipes(self, adjust: Any, missing: str) -> Recipes:
        plan, data = variant(self.base, self.entry, adjust, missing), self.data
        if not (plan.impute or plan.impute_values):
            data = with_blank_level(self.engine, data, plan.adjust or ())
        if plan.event is not None and plan.horizon is None:
            # All analyses of an outcome share its regimes' horizon, unless their own is shorter.
            plan = with_horizon(self.engine, plan, data)
            with suppress(InputError):
                shared = with_horizon(self.engine, replace(self.base.plan, adjust=()), self.data)
                plan = replace(plan, horizon=min(plan.horizon or 0, shared.horizon or 0))
        return self.engine.recipes(plan, data)

    def compare(self, adjust: Any, missing: str) -> PairResult:
        engine, entry, recipes = self.engine, self.entry, self._recipes(adjust, missing)
        plan, summary = recipes.plan, entry.summary
        analysis = replace(self.base, plan=plan, results={}, tests={}, omitted={})
        if plan.event is not None:
            describe_survival(engine, recipes, analysis)
        elif summary == "final":
            analysis.value = engine.run(recipes.value)
        else:
            analysis.trajectories = engine.run(recipes.trajectories)
        if entry.stage is None:
            regimes = entry.regimes or structure.named_regimes(plan.design)
            words = analysis.naming.regimes(plan.design, regimes)
            pairs = {f"{a} - {b}": (a, b) for a, b in combinations(words, 2)}
        else:
            found = options(plan.design, entry.stage, analysis.trial)
            words = {option.name: analysis.naming.option(option) for option in found}
            pairs = {name: (a.name, b.name) for name, (a, b) in option_pairs(found).items()}
        if not pairs:
            raise Kind.TOO_FEW.error("These data hold nobody in the groups to compare.")
        together = len(pairs) == len(words) * (len(words) - 1) // 2
        if summary == "hazard_ratio":
            return self._hazards(recipes, analysis, words, together)
        groups = self._groups(recipes)
        means = engine.report(groups, plan.alpha)
        step = self._effect(recipes, groups, pairs, "difference")
        effect = engine.report(step, plan.alpha, joint=True)
        p_step, test = step.summary(plan.alpha, effect.adjust)["p_value"].min(), None
        if len(pairs) > 1 and together:
            test, p_step = engine.show(groups.test_equal()), groups.test_equal().p_value
        if entry.stage is None and entry.regimes is None:
            analysis.results |= {RESULTS[summary]: means, f"{RESULTS[summary]} comparisons": effect}
            best_set(engine, recipes, analysis, summary)
        sizes = self._sizes(analysis, means, words)
        result = PairResult(
            analysis, summary, words, sizes, [*pairs.values()], means, effect, p_step, test=test
        )
        if contents(means.estimates).scale == "probability" and plan.event is None:
            for scale, name in RATIOS.items():
                try:
                    step = self._effect(recipes, groups, pairs, scale)
                    result.ratios[name] = engine.report(step, plan.alpha, joint=True)
                except InputError:  # A risk of 0 or 1 has no such ratio, as the table says.
                    continue
        return result

    def _groups(self, recipes: Recipes) -> Expression:
        entry = self.entry
        if entry.stage is not None and recipes.plan.event is None:
            return named("means", recipes.option_means(entry.summary, entry.stage))
        step = recipes.by_regime(entry.summary)
        if entry.regimes is not None and entry.summary in ("average", "change"):
            return named("means", step.contrast({name: {name: 1} for name in entry.regimes}))
        return step

    def _effect(
        self, recipes: Recipes, groups: Expression, pairs: dict[str, Any], scale: str
    ) -> Expression:
        stage = self.entry.stage
        if stage is None:
            return groups.pairwise(**({} if scale == "difference" else {"scale": scale}))
        if recipes.plan.event is None:
            return recipes.main_effect(self.entry.summary, stage, scale)
        return groups.contrast({name: {a: 1, b: -1} for name, (a, b) in pairs.items()})

    def _hazards(
        self, recipes: Recipes, analysis: TrialAnalysis, words: dict[str, str], together: bool
    ) -> PairResult:
        """Each group against the last."""
        if not together:
            raise Kind.UNSUPPORTED.error(
                f"Stage {self.entry.stage!r} offers different options to different people, so it "
                "has no one hazard ratio.",
                'Use summary = "restricted_mean".',
            )
        *others, last = words
        alpha, step = recipes.plan.alpha, recipes.survival.hazard_ratios(last)
        effect = self.engine.report(step, alpha, joint=True)
        test = self.engine.show(recipes.survival.logrank())
        p_step = step.summary(alpha)["p_value"].min()
        if len(others) > 1:
            p_step = recipes.survival.logrank().p_value
        sizes, pairs = self._sizes(analysis, None, words), [(name, last) for name in others]
        return PairResult(
            analysis, "hazard_ratio", words, sizes, pairs, None, effect, p_step, test=test
        )

    def _sizes(self, analysis: TrialAnalysis, means: Any, words: dict[str, str]) -> dict[str, int]:
        """The participants analysed in each group."""
        if analysis.survival is not None:
            counts = analysis.survival.counts()
            return counts["followers" if self.entry.stage is None else "n"].to_dict()
        if (sizes := means.estimates.n) is not None and self.entry.summary == "final":
            return sizes.to_dict()
        plan, trial, stage = analysis.plan, analysis.trial, self.entry.stage
        seen = analysis.data[list(plan.outcomes)].notna().all(axis=1).to_numpy()
        among = seen if plan.all_visits else True
        if stage is None:
            return {name: followers(trial, [name], among) for name in words}
        regimes, sizes = structure.named_regimes(plan.design), {}
        for option in options(plan.design, stage, trial):
            branches = structure.branches(plan.design.stages[option.k])
            picking = []
            for name, regime in regimes.items():
                picks = tree.plan_of(plan.design.stages, regime)[option.k]
                own = {picks[branches[b]] for b in option.menu.branches if branches[b] in picks}
                picking += [name] * (own == {option.label})
            sizes[option.name] = followers(trial, picking, among)
        return sizes

    def subgroups(self, column: str) -> tuple[ReportedEstimates, WaldTest | None]:
        """The comparison at each level of a column, from models that make up for dropouts."""
        entry, engine = self.entry, self.engine
        missing = "model" if entry.missing == "impute" else entry.missing
        settings: dict[str, Any] = (
            {"regimes": list(entry.regimes or ())}
            if entry.stage is None
            else {"stage": entry.stage}
        )
        if self.base.plan.event is None:
            final = Comparer(engine, self.data, self.base, replace(entry, summary="final"))
            recipes = final._recipes(entry.adjust, missing)
            model = recipes.per_person(entry.summary)
        else:
            recipes = self._recipes(entry.adjust, missing)
            model = recipes.survival_fit
            if key := {"restricted_mean": "horizon", "survival": "time"}.get(entry.summary):
                settings[key] = recipes.plan.horizon
        step = named("subgroups", model.subgroups(self.data[column], **settings))
        result = engine.report(step, recipes.plan.alpha)
        return result, engine.show(step.test_equal())

    def tipping_point(self) -> tuple[Any, str]:
        """How far the dropouts of the first group must differ for the conclusion to change."""
        entry, design = self.entry, self.base.plan.design
        recipes = self._recipes(entry.adjust, "model")
        treatment: Any
        if entry.stage is not None:
            treatment, label = entry.stage, options(design, entry.stage, self.base.trial)[0].label
        else:
            regimes = structure.named_regimes(design, entry.regimes).values()
            first, *others = (tree.plan_of(design.stages, regime) for regime in regimes)
            treatment, label = next(
                (stage.treatment, label)
                for k, stage in enumerate(design.stages)
                for branch, label in first[k].items()
                if any(other[k].get(branch) != label for other in others)
            )
        settings = {} if entry.stage is None else {"stage": entry.stage}
        step = recipes.value.sensitivity(
            where={treatment: label}, alpha=recipes.plan.alpha, **settings
        )
        return self.engine.show(step), self.base.naming.codebook.option(treatment, label)


def planned_result(comparer: Comparer, key: str, optional: Any) -> PlannedResult:
    """Make an analysis. `optional(part)` lets it go on without a part that the data cannot give."""
    entry, base = comparer.entry, comparer.base
    with at(*entry.field):
        result = PlannedResult(entry, key, comparer.compare(entry.adjust, entry.missing))
    whose = f"for {key.replace(' ', ' analysis ')} ({entry.outcome.name})"
    for check in entry.sensitivity:
        with optional(f"sensitivity analysis {check!r} {whose}"):
            if check == "tipping_point":
                if base.counts["trial_without_outcome"]:
                    result.tipping = comparer.tipping_point()
            elif check == "unadjusted":
                result.sensitivity[check] = comparer.compare((), entry.missing)
            else:
                result.sensitivity[check] = comparer.compare(entry.adjust, check)
    for column in entry.subgroups:
        with optional(f"subgroups by {column} {whose}"):
            result.subgroups[column] = comparer.subgroups(column)
    return result
