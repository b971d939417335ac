"""Saying which codes are the event, compete or are censored."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from smarterlearn import InputError, SMARTDesign, SMARTSurvival, Stage, TrialWarning
from smarterlearn.datasets import make_survival
from smarterlearn.survival import check_event_codes, event_roles

TRIAL = make_survival(200, random_state=3)
DATA, DIED = TRIAL.data, TRIAL.data["event"] == 1
CNSR = np.where(DIED, 0, np.resize([1, 2, 3], len(DATA)))
WORDS = np.where(DIED, "Dead", "Alive")


def fitted(status, codes, name="status"):
    model = SMARTSurvival(TRIAL.design, decision_times=TRIAL.decision_times, event_codes=codes)
    return clone(model).fit(DATA, DATA[["time"]].assign(**{name: status}))


EXPECTED = fitted(DIED, None).restricted_mean(24).summary()


@pytest.mark.parametrize(
    ("status", "codes"),
    [
        (CNSR, {"event": 0, "censored": [1, 2, 3]}),
        (CNSR.astype(float), {"event": "0", "censored": ["1.0", 2], "dropout": np.int64(3)}),
        (CNSR.astype(str), {"event": [0.0], "censored": range(1, 5), "competing": []}),
        (pd.array(CNSR, dtype="Int64"), {"event": 0, "censored": (1, 2, 3)}),
        (~DIED, {"event": 0, "censored": 1}),
        (WORDS, {"event": "Dead", "censored": "Alive"}),
        (pd.Categorical(WORDS), {"event": "Dead", "censored": "Alive"}),
    ],
)
def test_any_coding_gives_the_same_result(status, codes):
    assert_allclose(fitted(status, codes, "CNSR").restricted_mean(24).summary(), EXPECTED)


def test_words_may_come_in_any_form_of_y():
    model = fitted(WORDS, {"event": "Dead", "censored": "Alive"})
    pairs = list(zip(DATA["time"], WORDS, strict=True))
    for y in (pairs, np.array(pairs), np.array(pairs, dtype=[("t", float), ("s", "U5")])):
        again = clone(model).fit(DATA.set_axis(DATA.index + 5), y)
        assert_allclose(again.restricted_mean(24).summary(), EXPECTED)
        assert again.score(DATA, y) == pytest.approx(0)


def test_every_result_says_what_was_taken_for_the_event():
    model = fitted(WORDS, {"event": "Dead", "censored": "Alive"})
    tally = f"{DIED.sum()} events (Dead), {(~DIED).sum()} censored (Alive)."
    results = model.survival(12), model.hazard_ratios(), model.logrank(), model.subgroups("x2")
    assert all(tally in repr(result) for result in (*results, model.by_option()))
    assert f"{(DIED & DATA['A2'].notna()).sum()} events (Dead)" in repr(model.by_option("A2"))
    assert f"{DIED.sum()} events (died = 1)" in repr(fitted(DIED, None, "died").survival(12))


@pytest.mark.parametrize(
    ("status", "codes", "message"),
    [
        (CNSR, None, "holds (2, 3|3, 2) in rows .* Say what each code means in event_codes"),
        (WORDS, None, "holds '(Dead|Alive)', '(Dead|Alive)' .* event_codes"),
        (CNSR, {"event": 0, "censored": [1, 2]}, "holds 3 in rows .* gives no role"),
        (WORDS, {"event": "dead", "censored": "Alive"}, "gives no role.*Did you mean 'dead'"),
        (CNSR, {"event": [0, 1], "censored": ["1.0", 2, 3]}, "under 'event' and 'censored'"),
        (CNSR, {"censored": [0, 1, 2, 3]}, "which code is the event"),
        (CNSR, {"event": 0, "censor": [1, 2, 3]}, "Did you mean 'censored'"),
        (CNSR, {0: "event"}, "no role"),
        (CNSR, [0, 1], "each role its codes"),
        (CNSR, {"event": 0, "censored": [None]}, "no blank"),
        (CNSR, {"event": 9, "censored": [0, 1, 2, 3]}, "no events"),
        (np.where(DIED, "Dead", " "), {"event": "Dead"}, "is blank"),
    ],
)
def test_refused(status, codes, message):
    with pytest.raises(InputError, match=message):
        fitted(status, codes)


def test_a_censoring_flag_warns_only_if_1_is_the_event():
    with pytest.warns(TrialWarning, match="suggests the opposite"):
        fitted(DIED, {"event": 1, "censored": 0}, "OSCNSR")


def test_roles_by_row():
    codes = {"dropout": ["Lost"], "event": [1, "1.0"], "competing": []}
    assert check_event_codes(codes) == {"event": ("1.0",), "dropout": ("Lost",)}
    roles = event_roles(pd.Series(["1", "Lost", None], index=[7, 8, 9]), codes)
    assert roles.dropna().to_dict() == {7: "event", 8: "dropout"}


@pytest.mark.parametrize("clock", ["time", "switched_at"])
@pytest.mark.parametrize("declared", [False, True])
def test_the_event_may_trigger_the_second_stage(clock, declared):
    rng = np.random.default_rng(0)
    time = rng.exponential(10, 200).clip(max=18)
    data = pd.DataFrame({"A1": rng.choice([1, -1], 200), "time": time, "stopped": 1 * (time < 18)})
    data["A2"] = np.where(time < 18, rng.choice([1, -1], 200), np.nan)
    data["switched_at"] = data["time"].where(time < 18)
    second = Stage("A2", {1: [1, -1], 0: None}, given="stopped", covariates=[clock] * declared)
    design, y = SMARTDesign([Stage("A1", [1, -1]), second]), data[["time", "stopped"]]
    model = SMARTSurvival(design, decision_times={"A2": clock}).fit(data, y)
    alone = SMARTSurvival(design.through("A1")).fit(data, y)
    assert_allclose(model.by_option().survival(9).summary(), alone.survival(9).summary())


def test_the_follow_up_time_is_questioned_as_any_other_decisions_time():
    model = SMARTSurvival(TRIAL.design, decision_times={"A2": "time"})
    with pytest.warns(TrialWarning, match="every decision on 'A2' at the end of follow-up"):
        model.fit(DATA, TRIAL.y)
