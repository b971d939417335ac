"""What is drawn is what was estimated, whatever the labels."""

import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.tree import DecisionTreeRegressor

from smarterlearn import (
    Estimates,
    InputError,
    QLearner,
    SMARTDesign,
    SMARTERValue,
    SMARTSurvival,
    WeightedReplicatedGEE,
    planning,
    plotting,
)
from smarterlearn.datasets import make_adhd, make_autism, make_extend, make_smarter, make_survival
from smarterlearn.impute import MultipleImputation
from smarterlearn.inference import build_estimates
from smarterlearn.monitoring import Boundaries
from smarterlearn.plotting._canvas import render_svg
from smarterlearn.plotting._style import series_style, wrap
from tests.plotting.helpers import assert_legible, drawn, labels, legend, words

pytestmark = pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")

#: Typeset as mathematics this fails, and a legend would hide it for its underscore.
AWKWARD = r"_<b>& $\oops$"
LONG = "Telephone disease management with naltrexone"
DESIGN = SMARTDesign.nonresponders_rerandomized()


@pytest.fixture(scope="module")
def calls():
    """Every plot with its arguments, for a trial of eight regimes with awkward labels."""
    trial = make_extend(200, random_state=0)
    X = trial.data.replace({"lenient": AWKWARD, "TDM": LONG, "UC": AWKWARD})
    X = X.rename(columns={"age": f"age {AWKWARD}"})
    design = SMARTDesign.everyone_rerandomized(
        [AWKWARD, "stringent"],
        ["NTX", "placebo"],
        responders=[LONG, AWKWARD],
        baseline=[f"age {AWKWARD}"],
        start=2,
    )
    y = trial.y.mask(np.arange(len(X)) % 7 == 0)
    value = SMARTERValue(design, outcome_model="auto").fit(X, y)
    visits = WeightedReplicatedGEE(design, times=trial.times[::4], cov_type="sandwich")
    sizes = {AWKWARD: 0.3, LONG: 0.5}
    followed = make_survival(200, random_state=0).data.replace({"A1": {1: AWKWARD, -1: LONG}})
    curves = SMARTSurvival(
        SMARTDesign.nonresponders_rerandomized([AWKWARD, LONG]),
        decision_times={"A2": "decision_time"},
    ).fit(followed, followed[["time", "event"]])
    X["group"] = np.where(np.arange(len(X)) % 2, AWKWARD, LONG)
    by_group = SMARTERValue(design).fit(X, trial.y).subgroups(X["group"], stage="A1")
    differences = [
        SMARTERValue(design).fit(X, outcome).main_effect("A1")
        for outcome in (100 * X[trial.outcomes[4]], trial.y)
    ]
    grades = X[trial.outcomes[::4]].apply(pd.qcut, q=3, labels=False)
    ordinal = WeightedReplicatedGEE(design, times=trial.times[::4], family="ordinal")
    return {
        "plot_cost_effectiveness": ((*differences, 100), {"kind": "plane"}),
        "plot_levels": ((ordinal.fit(X, grades),), {}),
        "plot_boundaries": ((Boundaries([0.5, 1]),), {}),
        "plot_flow": ((design, X, y), {}),
        "plot_subgroups": ((by_group,), {}),
        "plot_survival": ((curves,), {}),
        "plot_design": ((design, X, y), {}),
        "plot_estimates": ((value.values_,), {}),
        "plot_trajectories": ((visits.fit(X, X[trial.outcomes[::4]]),), {}),
        "plot_effect": (
            (QLearner(design).fit(X, trial.y), X, "A2", f"age {AWKWARD}"),
            {"random_state": 0},
        ),
        "plot_sensitivity": ((value.sensitivity(),), {}),
        "plot_efficiency": ((2,), {"point": (0.6, 0.5)}),
        "plot_power": (
            ({k: planning.size_regimes(design, effect=e, power=0.8) for k, e in sizes.items()},),
            {},
        ),
    }


@pytest.mark.parametrize("name", plotting.__all__)
def test_labels_stay_text_and_legible(calls, name):
    args, kwargs = calls[name]
    before = dict(matplotlib.rcParams)
    ax = drawn(getattr(plotting, name), *args, **kwargs)
    assert dict(matplotlib.rcParams) == before
    assert_legible(ax)
    unlabelled = name in ("plot_efficiency", "plot_boundaries")
    assert unlabelled or any(AWKWARD in words(text) for text in labels(ax))


@pytest.mark.parametrize("name", plotting.__all__)
def test_each_plot_returns_the_axes_given_or_new_ones(calls, name):
    args, kwargs = calls[name]
    plot, ax, figures = getattr(plotting, name), Figure().subplots(), pyplot.get_fignums()
    assert plot(*args, **kwargs, ax=ax) is ax
    assert pyplot.get_fignums() == figures
    new = plot(*args, **kwargs)
    assert new is pyplot.gca()
    pyplot.close(new.figure)
    with pytest.raises(InputError, match="ax must be of type Axes"):
        plot(*args, **kwargs, ax=ax.figure)
    with pytest.raises(InputError):
        plot("text", *args[1:], **kwargs, ax=ax)


@pytest.mark.parametrize("name", ["--> <b>& $x$", "認知行動療法", "bell\a"])
def test_svg_holds_any_label_as_text(name):
    svg = ElementTree.fromstring(render_svg(plotting.plot_estimates, Estimates({name: 1}, [[1]])))
    assert name.strip("\a") in [text.text for text in svg.findall(".//{*}text")]


def test_long_names_break_between_regimes_and_between_choices():
    assert wrap("(a, b) - (c, d)", 20) == "(a, b) - (c, d)"
    assert wrap("(a, b) - (c, d)", 12) == "(a, b)\n- (c, d)"
    assert wrap("(first one, the second one)", 20) == "(first one,\nthe second one)"


def test_drawing_on_a_figure_never_loads_pyplot():
    program = (
        "import sys, smarterlearn as s; from smarterlearn.plotting._canvas import render_svg;"
        "render_svg(s.plotting.plot_design, s.SMARTDesign.one_arm_rerandomized());"
        "render_svg(s.plotting.plot_efficiency, 1); print('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_lines_differ_without_their_colour():
    looks = {(str(style["linestyle"]), style["marker"]) for style in map(series_style, range(28))}
    assert len(looks) == 28


def test_forest_plot_shows_the_summary():
    estimates = Estimates({"a": 3.0, "b": 2.0, "c": 2.5}, np.diag([0.09, 0.16, 0.01]), df=12)
    ax = drawn(estimates.pairwise().plot, alpha=0.1, adjust="bonferroni")
    table = estimates.pairwise().summary(0.1, "bonferroni")
    limits = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(limits, table[["ci_low", "ci_high"]])
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), [1, 0.5, -0.5])
    assert [words(text) for text in ax.get_yticklabels()] == ["a - b", "a - c", "b - c"]
    assert ax.get_xlabel() == "Difference with 90% Bonferroni interval"
    assert words(ax.texts[2]).startswith("−0.50 (")


def test_a_dash_in_a_treatment_does_not_make_a_value_a_difference():
    estimates = Estimates({"(CBT - brief, a)": 30.0, "(CBT - full, a)": 20.0}, np.eye(2))
    assert drawn(estimates.plot).get_xlabel().startswith("Estimate")
    assert drawn(estimates.pairwise().plot).get_xlabel().startswith("Difference")


def test_forest_plot_spans_the_null_only_for_comparisons():
    estimates = Estimates({"a": 30.0, "b": 20.0}, np.eye(2) / 100)
    assert drawn(estimates.plot).get_xlim()[0] > 15
    assert drawn(estimates.pairwise().plot).get_xlim()[0] < 0
    ratios = drawn(estimates.pairwise(scale="ratio").plot)
    assert ratios.get_xscale() == "log"
    assert ratios.lines[0].get_xdata()[0] == 1 > ratios.get_xlim()[0]


@pytest.mark.parametrize(
    ("values", "variance", "text"),
    [
        ([0.0, 0.0], 0, "0.000 (0.000, 0.000)"),
        ([3e8, 1e8], 1e14, "3.0000e+08 (2.8040e+08, 3.1960e+08)"),
        ([3e-8, 1e-8], 1e-18, "3.0000e−08 (2.8040e−08, 3.1960e−08)"),
        ([1e6 + 0.5, 1e6], 0.01, "1000000.50 (1000000.30, 1000000.70)"),
        ([np.nan, 1.0], 1, "not estimable"),
    ],
)
def test_forest_plot_at_any_scale(values, variance, text):
    ax = drawn(build_estimates(["a", "b"], values, variance * np.eye(2), method="given").plot)
    assert words(ax.texts[0]) == text
    assert_legible(ax)


def test_trajectories_show_fitted_and_weighted_means_and_the_stage_boundary():
    trial = make_autism(120, random_state=0)
    X, Y = trial.data, trial.data[trial.outcomes]
    model = WeightedReplicatedGEE(trial.design, times=trial.times).fit(X, Y)
    ax = drawn(plotting.plot_trajectories, model, regimes=["(1, -1)"], alpha=0.2)
    fitted, observed, boundary = ax.lines
    end = model.mean().summary(0.2).loc["(1, -1)"]
    assert fitted.get_xydata()[-1] == pytest.approx([36, end["estimate"]])
    outline = ax.collections[0].get_paths()[0].vertices
    at_end = outline[outline[:, 0] == 36, 1]
    assert [at_end.min(), at_end.max()] == pytest.approx([end["ci_low"], end["ci_high"]])
    weights = (X["A1"] == 1) * np.where(X["R"] == 1, 2, 4 * (X["A2"] == -1))
    np.testing.assert_allclose(observed.get_ydata(), np.average(Y, axis=0, weights=weights))
    assert boundary.get_xdata()[0] == 12
    assert fitted.get_color() == series_style(1)["color"]
    assert len(drawn(plotting.plot_trajectories, model, observed=False).lines) == 4
    with pytest.raises(InputError, match=r"regimes holds '\(1,-1\)'.*Did you mean '\(1, -1\)'"):
        drawn(plotting.plot_trajectories, model, regimes="(1,-1)")
    with pytest.raises(InputError, match="no trajectory"):
        drawn(plotting.plot_trajectories, WeightedReplicatedGEE(trial.design).fit(X, trial.y))
    with pytest.raises(NotFittedError):
        drawn(plotting.plot_trajectories, WeightedReplicatedGEE(trial.design))


def test_trajectories_pooled_over_imputations():
    trial = make_autism(120, random_state=0)
    Y = trial.data[trial.outcomes].copy()
    Y.iloc[::9, 2] = np.nan
    model = WeightedReplicatedGEE(trial.design, times=trial.times)
    pooled = MultipleImputation(model, n_imputations=3, variance="rubin", random_state=0)
    ax = drawn(plotting.plot_trajectories, pooled.fit(trial.data, Y))
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(pooled.mean().estimate.iloc[0])


def test_effect_is_the_true_line_and_histories_that_agree_share_it():
    trial = make_adhd(200, random_state=0)
    X = trial.data
    y = X["age"] + (X["R"] == 0) * X["A2"].fillna(0) * (X["age"] - 8)
    ax = drawn(plotting.plot_effect, QLearner(trial.design).fit(X, y), X, "A2", "age")
    assert legend(ax) == ["A2 = -1 minus A2 = 1"]
    age, effect = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(effect, -2 * (age - 8), atol=1e-8)
    assert (age[0], age[-1]) == tuple(X.loc[X["R"] == 0, "age"].agg(["min", "max"]))


def test_effect_by_history_for_a_category_and_any_learner():
    trial = make_adhd(200, random_state=0)
    X = trial.data.assign(adherence=trial.data["adherence"].map({0: "low", 1: "high"}))
    y = (X["R"] == 0) * X["A2"].fillna(0) * (X["A1"] + 3 * (X["adherence"] == "high"))
    ax = drawn(plotting.plot_effect, QLearner(trial.design).fit(X, y), X, "A2", "adherence")
    assert [words(text) for text in ax.get_xticklabels()] == ["high", "low"]
    assert legend(ax) == [f"A2 = -1 minus A2 = 1 given A1 = {a}" for a in (-1, 1)]
    np.testing.assert_allclose(
        [line.get_ydata() for line in ax.lines[:2]], [[-4, 2], [-8, -2]], atol=1e-8
    )
    tree = QLearner(trial.design, DecisionTreeRegressor(max_depth=3, random_state=0)).fit(X, y)
    assert not drawn(plotting.plot_effect, tree, X, "A1", "severity").collections
    with pytest.raises(InputError, match="'adherence', which is not yet known"):
        drawn(plotting.plot_effect, tree, X, "A1", "adherence")


def test_sensitivity_marks_significance_and_tipping_points():
    trial = make_smarter(300, 150, completion=0.5, random_state=1)
    model = SMARTERValue(trial.design, trial.regimes).fit(trial.data, trial.y)
    result = model.sensitivity(shifts=np.linspace(-12, 12, 9))
    ax = drawn(result.plot)
    *_, curve, filled, hollow, tips, _, _ = ax.lines
    np.testing.assert_allclose(curve.get_xydata(), result.table[["shift", "estimate"]])
    significant = result.table["p_value"] < 0.05
    assert list(filled.get_xdata()) == list(result.table["shift"][significant])
    assert list(hollow.get_xdata()) == list(result.table["shift"][~significant])
    expected = result.tipping_points[["tips_below", "tips_above"]].iloc[0].dropna()
    assert list(tips.get_xdata()) == list(expected) != []


def test_of_many_contrasts_those_nearest_to_tipping_are_drawn(calls):
    (result,), _ = calls["plot_sensitivity"]
    points = result.tipping_points.assign(tips_below=np.nan, tips_above=np.nan, p_value=0.9)
    points.iloc[10:17, points.columns.get_loc("tips_below")] = -1.0
    points.iloc[25, points.columns.get_loc("p_value")] = 0.06
    ax = drawn(replace(result, tipping_points=points).plot)
    assert legend(ax)[:8] == [*points.index[10:17], points.index[25]]
    assert words(ax.get_legend().get_title()) == "The 8 of 28 nearest to tipping"
    assert len({line.get_color() for line in ax.get_legend().get_lines()[:8]}) == 8
    assert legend(drawn(result.plot, points.index))[:28] == list(points.index)


@pytest.mark.parametrize("method", ["smarter", "aipw"])
def test_each_contour_label_gives_the_efficiency_where_it_stands(method):
    ax = drawn(plotting.plot_efficiency, 2, method=method, point=(0.95, 1.9))
    *levels, _ = ax.texts
    assert len(levels) > 6
    for text in levels:
        efficiency = planning.relative_efficiency(*text.get_position(), 2, method=method)
        assert efficiency == pytest.approx(float(text.get_text()), abs=0.005)
    assert_legible(ax)


def test_efficiency_contours_lie_on_equation_2():
    """Liu, Wang and Zeng's formula, written out afresh."""
    ax = drawn(plotting.plot_efficiency, 2, p2=0.4, point=(1, 3))
    lines = next(c for c in ax.collections if isinstance(c, ContourSet) and not c.filled)
    assert {0.9, 1.0, 1.1} <= set(lines.levels)
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        a, b = path.vertices.T
        spread = (a * (1 + b) ** 2 + b * (1 - a) ** 2) / (a + b) ** 2
        np.testing.assert_allclose(3 / (1 - (1 - a) * 0.6 + 2 * spread), level, atol=0.005)
    assert ax.get_ylim()[1] > 3
    with pytest.raises(InputError, match="completion"):
        drawn(plotting.plot_efficiency, 2, point=(60, 0.5))
    with pytest.raises(InputError, match="point must be"):
        drawn(plotting.plot_efficiency, 2, point=0.6)


@pytest.mark.parametrize(
    "plan",
    [
        planning.size_regimes(DESIGN, 0.4, effect=0.3, power=0.9),
        planning.size_regimes(DESIGN, 0.4, effect=10, power=0.8),
        planning.size_pilot(DESIGN, 0.6, per_path=3, probability=0.9),
        planning.plan_enrichment(
            DESIGN, 0.4, completion=0.6, variance_ratio=1, effect=0.4, power=0.8
        ),
    ],
    ids=["regimes", "tiny", "pilot", "enrichment"],
)
def test_power_curve_passes_through_the_plan(plan):
    ax = drawn(plotting.plot_power, plan)
    sizes, power = ax.lines[0].get_xydata().T
    assert power[sizes == plan.n] == pytest.approx(plan.power)
    assert ax.lines[-1].get_ydata()[0] == plan.target_power
    late = f", m = {plan.m}" if isinstance(plan, planning.EnrichmentPlan) else ""
    assert words(ax.texts[0]).startswith(f"n = {plan.n:,}{late}:")


def test_a_plan_without_an_effect_has_no_power_curve():
    plan = planning.plan_enrichment(DESIGN, 0.4, completion=0.6, variance_ratio=1, match=100)
    with pytest.raises(InputError, match="without an effect"):
        drawn(plotting.plot_power, plan)
