"""Whatever a user may pickle: estimators with their main options, regimes, results and reports.

Usage, before a release: python -m tests.pickled_objects >> tests/released_classes.txt
"""

import io
import pickle
from pathlib import Path
from types import FunctionType

import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

import smarterlearn as sl
from smarterlearn import datasets, model_selection, monitoring, planning
from smarterlearn._messages import recorded
from smarterlearn.impute import MultipleImputation
from smarterlearn.report import read_plan
from tests.report.stored_reports import CASES

RELEASED = Path(__file__).with_name("released_classes.txt")


def _values(trial):
    design, data, y = trial.design, trial.data, trial.data["Y36"]
    gaps = data.assign(age=data["age"].mask(data.index % 20 == 0))
    models = {
        "default": {},
        "ipw": {"method": "ipw", "propensity": {"A1": "age"}},
        "aipw": {"method": "aipw", "borrowing": "adaptive"},
        "formula": {"method": "aipw", "outcome_model": "center(Y0) + A1 + Y12 * A2"},
        "learners": {"outcome_model": Ridge(), "method": "aipw", "random_state": 0},
        "classifier": {"propensity": {"A1": LogisticRegression()}, "random_state": 0},
        "bootstrap": {"cov_type": "bootstrap", "n_resamples": 20, "random_state": 0},
        "pooled": {"method": "aipw", "outcome_model": "pooled"},
    }
    for name, settings in models.items():
        yield f"value {name}", sl.SMARTERValue(design, **settings).fit(data, y)
    value = sl.SMARTERValue(design, method="aipw", missing_baseline="mean").fit(gaps, y)
    yield "value with blanks", value
    yield "main effects", [value.main_effect("A2"), value.option_means("A2")]
    yield "subgroups", [value.subgroups("Y0"), value.values_.test_equal()]
    plain = datasets.make_autism(150, dropout=0.15, random_state=3)
    predicted = sl.SMARTERValue(plain.design, method="aipw", auxiliary=["Y24"])
    yield "auxiliary", predicted.fit(plain.data, plain.data["Y36"])
    effect = value.main_effect("A1")
    yield "combined", [2 * effect - effect, value.values_.pairwise(reference="(-1)")]
    yield "sensitivity", [value.sensitivity(), value.diagnostics()]
    yield (
        "ratios",
        sl.SMARTERValue(design).fit(data, (y > 50).mask(y.isna())).values_.pairwise(scale="ratio"),
    )


def _trajectories(trial):
    design, data, visits = trial.design, trial.data, trial.data[trial.outcomes]
    for name, settings in {
        "default": {},
        "saturated": {
            "trajectory": "saturated",
            "correlation": "unstructured",
            "solver": "batched",
        },
        "formula": {"formula": "time * A1 + age", "cov_type": "CR2", "propensity": {"A1": "age"}},
    }.items():
        gee = sl.WeightedReplicatedGEE(design, times=trial.times, **settings).fit(data, visits)
        yield f"gee {name}", [gee, gee.results_, gee.auc().pairwise(), gee.main_effect()]
    gee = sl.WeightedReplicatedGEE(design, times=trial.times)
    for variance in ("rubin", "bootstrap"):
        model = MultipleImputation(gee, n_imputations=2, variance=variance, random_state=0)
        if variance == "bootstrap":
            model.set_params(n_resamples=10)
        yield f"imputed {variance}", [model.fit(data, visits), model.auc()]
    ratings = visits.apply(pd.qcut, q=3, labels=False)
    ordinal = sl.WeightedReplicatedGEE(design, times=trial.times, family="ordinal")
    ordinal.fit(data, ratings)
    yield "ordinal", [ordinal, ordinal.odds_ratios(), ordinal.win_odds(), ordinal.probabilities()]


def _learners(trial):
    design, data, y = trial.design, trial.data, trial.data["Y36"]
    q = sl.QLearner(design).fit(data, y)
    yield "q", [q, q.regime_, q.simplify()]
    formulas = {"A1": "age * A1", "A2": "Y12 * A2"}
    robust = sl.QLearner(design, formulas=formulas).fit(data, y)
    yield "intervals", [robust, robust.bootstrap(n_resamples=20, random_state=0)]
    yield "ridge", sl.QLearner(design, Ridge(), doubly_robust=True).fit(data, y)
    yield "all terms", sl.QLearner(design, interactions="all").fit(data, y)
    yield "a", sl.ALearner(design, blip={"A1": "age", "A2": "Y12"}).fit(data, y)
    auto = sl.AutoLearner(design, random_state=0).fit(data, y)
    yield "auto", [auto, auto.regime_]
    yield "transformer", sl.CovariateTransformer(design, StandardScaler()).fit(data)
    yield "searching", [model_selection.value_scorer(design), model_selection.SMARTKFold(design)]
    yield "validated", model_selection.cross_val_value(q, data, y, random_state=0)
    costs = {"A1": {1: 2, -1: 1}, "A2": {1: 1, -1: 0}}
    thrifty = sl.QLearner(design, costs=costs, budget=1.5, random_state=0)
    validated = model_selection.cross_val_value(thrifty, data, y, method="dr", random_state=0)
    scorer = model_selection.value_scorer(design, method="dr")
    yield "budget", [thrifty.fit(data, y), validated, scorer]


def _survival():
    trial = datasets.make_survival(200, random_state=0)
    covariates = list(trial.design.stages[0].covariates)
    for name, settings in {"plain": {}, "adjusted": {"covariates": covariates}}.items():
        model = sl.SMARTSurvival(trial.design, decision_times=trial.decision_times, **settings)
        model.fit(trial.data, trial.y)
        results = [model.survival(12), model.hazard_ratios(), model.logrank()]
        results += [model.by_option("A2"), model.subgroups(trial.data[covariates[0]], time=12)]
        yield f"survival {name}", [model, *results]
    status = trial.data["event"].map({1: "Relapse", 0: "Lost"})
    status[::4], status[1::4] = "Dead", "Alive"
    codes = {"event": "Relapse", "competing": "Dead", "censored": "Alive", "dropout": "Lost"}
    model = sl.SMARTSurvival(trial.design, decision_times=trial.decision_times)
    model.set_params(event_codes=codes, censoring_covariates=covariates)
    model.fit(trial.data, pd.concat([trial.data["time"], status], axis=1))
    yield "competing", [model, model.cumulative_incidence(12), model.time_lost(12)]
    yield "survival trial", trial


def _plans():
    design = sl.SMARTDesign.nonresponders_rerandomized()
    yield (
        "sizes",
        [
            planning.size_regimes(design, 0.4, effect=0.4, power=0.8),
            planning.size_regimes(design, 0.4, effect=0.1, base_rate=0.3, power=0.8),
            planning.size_main_effect(design, 0.4, effect=0.4, power=0.8, cluster_size=5, icc=0.1),
            planning.optimal_allocation(design, 0.4, n=200),
        ],
    )
    yield (
        "other sizes",
        [
            planning.size_global_test(design, 0.4, effect=0.4, power=0.8),
            planning.size_best_regime(design, 0.4, effect=0.4, power=0.8),
            planning.size_pilot(design, 0.4, per_path=3, probability=0.8),
            planning.size_survival(design, 0.4, event_probability=0.6, hazard_ratio=0.6, power=0.8),
            planning.plan_enrichment(
                design, 0.4, completion=0.6, variance_ratio=1, effect=0.4, power=0.8, m=100
            ),
        ],
    )
    yield "boundaries", monitoring.Boundaries([0.5, 1])


def objects():
    """Pairs of a name and what is pickled under it."""
    trial = datasets.make_autism(150, 60, dropout=0.15, random_state=3)
    yield "blinded", monitoring.blinded(trial.design, trial.data, trial.data["Y36"])
    yield (
        "trials",
        [trial, datasets.make_adhd(random_state=0), datasets.make_extend(random_state=0)],
    )
    yield "outside", sl.Estimates(pd.Series({"a": 1.0, "b": 2.0}), [[1, 0], [0, 1]])
    for group in (_values(trial), _trajectories(trial), _learners(trial), _survival(), _plans()):
        yield from group
    yield "plan", read_plan(Path(__file__).with_name("report") / "plan_v1.toml")
    for name, case in CASES.items():
        yield f"report {name}", case()


def named_by(value):
    """The classes and functions of the package that a pickle of `value` names."""
    found = set()

    class Recorder(pickle.Pickler):
        def reducer_override(self, item):
            if isinstance(item, type | FunctionType):
                package, _, module = item.__module__.partition(".")
                if package == "smarterlearn":
                    found.add(f"{module}.{item.__qualname__}")
            return NotImplemented

    Recorder(io.BytesIO()).dump(value)
    return found


if __name__ == "__main__":
    with recorded():
        names = named_by(list(objects()))
    for name in sorted(names - set(RELEASED.read_text("utf-8").split())):
        print(name)
