"""Tables and arguments that must be refused, or warned about."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, Regime, SMARTDesign, SMARTSurvival, Stage, TrialWarning
from smarterlearn.datasets import make_survival
from smarterlearn.report import AnalysisPlan, run_plan
from tests.survival.helpers import OUTCOME, fit, three_stage_trial

TRIAL = make_survival(200, random_state=3)
DATA = TRIAL.data
DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=["x1", "x2"], intermediate=["x3"])
#: Someone who was randomized again, and then had the event.
ROW = DATA.query("R == 0 and event == 1").index[0]


def fitted(data=DATA, design=DESIGN, y=None, **settings):
    model = SMARTSurvival(design, decision_times=TRIAL.decision_times).set_params(**settings)
    return model.fit(data, data[OUTCOME] if y is None else y)


def changed(**cells):
    return DATA.assign(
        **{c: DATA[c].astype(object).mask(DATA.index == ROW, v) for c, v in cells.items()}
    )


@pytest.mark.parametrize(
    ("cells", "column", "message"),
    [
        ({"time": np.nan}, "time", "is blank"),
        ({"time": -1}, "time", "cannot be negative"),
        ({"time": np.inf}, "time", "infinite"),
        ({"time": "lost"}, "time", "numbers are needed"),
        ({"event": np.nan}, "event", "is blank"),
        ({"event": 2}, "event", "Say what each code means in event_codes"),
        ({"decision_time": np.nan}, "decision_time", "holds a treatment there"),
        ({"decision_time": -2}, "decision_time", "cannot be negative"),
        ({"decision_time": 60}, "decision_time", "after the end of follow-up"),
        ({"decision_time": "soon"}, "decision_time", "numbers are needed"),
        ({"A2": 2}, "A2", "the design allows"),
        ({"A1": np.nan}, "A1", "everyone needs one"),
    ],
)
def test_a_faulty_cell_is_named(cells, column, message):
    with pytest.raises(InputError, match=message) as caught:
        fitted(changed(**cells))
    assert (caught.value.column, caught.value.rows) == (column, [ROW])


@pytest.mark.filterwarnings("ignore:Column 'A2' holds a treatment")
def test_a_treatment_without_its_history():
    with pytest.raises(InputError, match="history that leads to it is blank"):
        fitted(changed(R=np.nan))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"y": DATA["time"]}, "two columns, but y has 1"),
        ({"y": OUTCOME}, "not their names"),
        ({"y": DATA[OUTCOME[::-1]]}, "swapped"),
        ({"y": DATA[OUTCOME][1:]}, "199 rows"),
        ({"y": DATA[OUTCOME][::-1]}, "does not match the index"),
        ({"data": DATA.assign(event=DATA["event"] + 1)}, "subtract 1"),
        ({"data": DATA.assign(event=0)}, "no events"),
        ({"data": DATA.assign(decision_time=pd.Timestamp("2020-01-01"))}, "date"),
        ({"data": DATA.assign(A2=DATA["A2"].where(DATA["A1"] == 1))}, "A1 = -1, R = 0 left"),
        ({"decision_times": None}, "Nothing says when people reached stage 'A2'"),
        ({"decision_times": "decision_time"}, "must be a dict"),
        ({"decision_times": {"A2": 4.0}}, "name of a column"),
        ({"decision_times": {"a2": "decision_time"}}, "Did you mean 'A2'"),
        ({"decision_times": {"A1": "decision_time"}}, "names the first stage"),
        ({"decision_times": {"A2": "decision"}}, "Did you mean 'decision_time'"),
        ({"covariates": ["time"]}, "no covariate of the design"),
        ({"covariates": ["x1"], "design": SMARTDesign(DESIGN.stages, cluster="c")}, "clusters"),
        ({"covariates": ["x3"], "data": changed(x3=np.nan)}, "'x3' is missing"),
        ({"cov_type": "sandwitch"}, "Did you mean 'sandwich'"),
        ({"missing_baseline": "drop"}, "missing_baseline"),
        (
            {"design": SMARTDesign.nonresponders_rerandomized(baseline=["time"])},
            "part of the outcome",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fitted(**settings)


@pytest.mark.parametrize(
    "name",
    [
        "CNSR",
        "censored",
        "os_cens",
        "Alive at last contact",
        "PFSCNSR",
        "oscens",
        "isAlive",
        "death_cnsr",
    ],
)
def test_an_event_column_named_for_its_opposite_draws_a_warning(name):
    with pytest.warns(TrialWarning, match="its name suggests the opposite"):
        fitted(y=DATA[OUTCOME].rename(columns={"event": name}))


@pytest.mark.parametrize(
    "name", ["uncensored", "not_censored", "census", "dead or alive", "notCensored", "licensed"]
)
def test_other_names_of_an_event_do_not(name):
    assert fitted(y=DATA[OUTCOME].rename(columns={"event": name})).horizon_ == fitted().horizon_


def test_a_plan_may_say_that_the_event_is_0():
    data = DATA.assign(CNSR=1 - DATA["event"])

    def run(**event):
        outcome = {"name": "OS", "columns": ["time"], "better": "higher", "horizon": 24}
        outcome |= event | {"decision_times": TRIAL.decision_times}
        primary = {"role": "primary", "outcome": "OS", "compare": {"stage": "A1"}}
        return run_plan(AnalysisPlan(DESIGN, {"outcome": [outcome], "analysis": [primary]}), data)

    stated = run(event="CNSR", event_value=0)
    pd.testing.assert_frame_equal(stated.to_frame(), run(event="event").to_frame())
    assert "opposite" not in str(stated)
    assert "suggests the opposite" in " ".join(str(run(event="CNSR")).split())


def test_enrichment_rows_are_refused():
    design = SMARTDesign.nonresponders_rerandomized(enrichment="late")
    with pytest.raises(InputError, match="Drop these rows"):
        fitted(DATA.assign(late=DATA.index == ROW), design)
    assert fitted(DATA.assign(late=False), design).horizon_ == fitted().horizon_


@pytest.mark.filterwarnings("ignore:These treatment paths")
def test_decisions_out_of_order():
    data = three_stage_trial(300, 0)
    with pytest.raises(InputError, match="'t3' is before an earlier stage's decision"):
        fit(data.assign(t3=data["t3"] - data["t2"]))


def test_a_clusters_decision_after_a_members_follow_up_is_ignored():
    design = SMARTDesign(DESIGN.stages, cluster="site")
    data = DATA.assign(site=DATA.index)
    filled = data.mask(data["R"].isna(), data.assign(decision_time=7, R=0, A2=1), axis=0)
    tables = (fitted(each, design).restricted_mean(24).summary() for each in (data, filled))
    assert_allclose(*tables)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.survival(60), "follow-up on the regime .* ends at"),
        (lambda m: m.restricted_mean(60), "horizon reaches 60"),
        (lambda m: m.curves([1, 60]), "times reaches 60"),
        (lambda m: m.pseudo_outcomes(60), "all follow-up ends by"),
        (lambda m: m.survival([6, 12]), "must be a number"),
        (lambda m: m.restricted_mean(0), "above 0"),
        (lambda m: m.curves([]), "list of numbers"),
        (lambda m: m.median(0.95), "confidence level"),
        (lambda m: m.hazard_ratios("(1,1)"), r"Did you mean '\(1, 1\)'"),
        (lambda m: m.logrank(["(1, 1)"]), "two or more"),
        (lambda m: m.logrank("(1, 1)"), "list of two or more"),
        (lambda m: m.by_option("R"), "treatment columns"),
        (lambda m: m.subgroups("x2", time=1, horizon=2), "not both"),
        (lambda m: m.subgroups("x2", "A1", TRIAL.regimes), "either the options"),
    ],
)
def test_questions_without_an_answer(call, message):
    with pytest.raises(InputError, match=message):
        call(fitted())


def test_follow_up_after_leaving_is_discarded_with_a_warning():
    with pytest.warns(TrialWarning, match="is not used") as caught:
        model = fitted(changed(A2=np.nan))
    assert caught[0].message.rows == [ROW]
    silent = fitted(changed(A2=np.nan, time=DATA["decision_time"][ROW], event=0))
    pd.testing.assert_frame_equal(model.curves(), silent.curves())
    assert any(note.startswith("1 who left") for note in model.notes_)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed(A2=np.nan, decision_time=np.nan), "count as never having reached it"),
        (changed(A2=np.nan, R=np.nan), "although follow-up goes on"),
        (changed(time=9999), "missing-data code"),
        (DATA.assign(x1=DATA["time"] * 30), "copy of the outcome 'time'"),
        (pd.concat([DATA, DATA], ignore_index=True), "occurs 2 times"),
    ],
)
@pytest.mark.filterwarnings("ignore:Censoring before the end")
def test_warned(data, message):
    with pytest.warns(TrialWarning, match=message):
        fitted(data)


@pytest.mark.filterwarnings("ignore:These treatment paths", "ignore:The arm sizes")
def test_a_regime_without_followers():
    with pytest.raises(InputError, match=r"Nobody followed the regime '\(-1, 1\)'"):
        fitted(DATA[DATA["A1"] == 1])
    with pytest.warns(TrialWarning, match="on regime 'mine', nobody got its choice"):
        model = fitted(
            DATA[DATA["A2"] != 1], regimes=[Regime({"A1": 1, "A2": lambda _: 1}, "mine")]
        )
    assert "nobody got its choice" in repr(model.survival(3))


def test_a_stage_for_everyone_needs_no_response():
    design = SMARTDesign([Stage("A1", [1, -1]), Stage("A2", [1, -1])])
    data = DATA[DATA["R"] != 1]
    assert_allclose(
        fitted(data, design).survival(12).summary(), fitted(data).survival(12).summary()
    )
