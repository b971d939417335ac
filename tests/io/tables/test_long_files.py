import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, TrialWarning
from smarterlearn.io import read_data

DESIGN = SMARTDesign.nonresponders_rerandomized(["a", "b"], baseline=["age"], start=2)
REDCAP = """\
record_id,redcap_event_name,redcap_repeat_instrument,age,a1,r,a2,score,form_complete
007,baseline_arm_1,,30,,,,10,2
007,randomization_arm_1,,,a,,,,1
007,week_12_arm_1,,,,,,12,2
007,week_2_arm_1,,,,0,-1,11,0
007,week_2_arm_1,adverse_event,,,,,,2
007,week_2_arm_1,adverse_event,,,,,,2
7,baseline_arm_2,,40,b,,,20,2
7,week_12_arm_2,,,,1,,22,2
8,baseline_arm_2,,50,b,,,,0
"""
WIDE = pd.DataFrame(
    {
        "age": [30, 40, 50],
        "A1": ["a", "b", "b"],
        "R": [0, 1, np.nan],
        "A2": [-1, np.nan, np.nan],
        "score_baseline": [10, 20, np.nan],
        "score_week_2": [11, np.nan, np.nan],
        "score_week_12": [12, 22, np.nan],
    },
    index=pd.Index(["007", "7", "8"], name="record_id"),
)
LONG = "id,week,age,A1,R,A2,y\n2,10,40,b,1,,5\n1,0,30,a,0,1,1\n1,10,,,,,2\n2,0,40,b,1,,4\n"


def test_redcap_events_arms_and_repeating_forms(save):
    header, *rows = REDCAP.splitlines()
    for order in (rows, rows[::-1]):
        frame = read_data(save("\n".join([header, *order])), DESIGN, outcomes="score")
        pd.testing.assert_frame_equal(frame, WIDE, check_dtype=False)


@pytest.mark.parametrize("records", ["record_id", "study_id"])
def test_redcap_columns_in_another_order(save, records):
    lines = REDCAP.replace("record_id", records).splitlines()
    text = "\n".join(",".join(line.split(",")[::-1]) for line in lines)
    frame = read_data(save(text), DESIGN, outcomes="score")
    expected = WIDE.rename_axis(records)
    pd.testing.assert_frame_equal(frame[WIDE.columns], expected, check_dtype=False)


def test_redcap_export_needs_an_outcome_with_a_design(save):
    with pytest.raises(InputError, match=r"name of an outcome.*outcomes="):
        read_data(save(REDCAP), DESIGN)
    assert len(read_data(save(REDCAP))) == 9


def test_participants_are_spared_missing_codes_and_may_end_in_point_zero(save):
    path = save(LONG.replace("2,10", "99.0,10").replace("2,0,40", "99,0,40").replace(",5", ",99"))
    frame = read_data(path, DESIGN, outcomes="y", participant="id", visit="week", missing=[99])
    assert frame["y_10"].isna().to_dict() == {1: False, 99: True}


def test_redcap_export_with_labels(save):
    text = "Record ID,Event Name,Age,A1,R,A2,Score\n1,Week 10 (Arm 1: All),,,Yes,,3\n"
    frame = read_data(save(text + "1,Baseline (Arm 1: All),30,A,,,2\n"), DESIGN, outcomes="score")
    assert list(frame.columns[-2:]) == ["score_Baseline", "score_Week 10"]
    assert frame.iloc[0].dropna().tolist() == [30, "a", 1, 2, 3]


def test_names_that_do_not_show_their_order(save):
    path = save(REDCAP.replace("week_12", "phase_3"))
    with pytest.raises(InputError, match=r"do not show the order.*visits="):
        read_data(path, DESIGN, outcomes="score")
    with pytest.raises(InputError, match="Did you mean 'phase_3'"):
        read_data(path, DESIGN, outcomes="score", visits=["phase3"])
    with pytest.warns(TrialWarning, match="'week_2' were left out"):
        frame = read_data(path, DESIGN, outcomes="score", visits=["Baseline", "phase_3_arm_1"])
    assert list(frame.columns[-2:]) == ["score_baseline", "score_phase_3"]
    assert frame.loc["007", "A2"] == -1


def test_the_design_and_the_outcomes_may_name_single_visits(save):
    design = SMARTDesign.nonresponders_rerandomized(["a", "b"], baseline=["Y_0"])
    frame = read_data(save(LONG), design, outcomes="Y_10", participant="id", visit="week")
    assert frame[["Y_0", "Y_10"]].to_numpy().tolist() == [[1, 2], [4, 5]]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (LONG, {}, "looks like a row per visit. Set participant='id'"),
        (LONG, {"visit": "week"}, "needs two columns"),
        (LONG + "2,0,40,b,1,,6\n", {"participant": "id", "visit": "week"}, "two or more rows"),
        (LONG.replace("10,40", "10,41"), {"participant": "id", "visit": "week"}, "as in 'age_0'"),
        (LONG.replace("2,0,", "2,,"), {"participant": "id", "visit": "week"}, "blank in row 5"),
        (LONG.replace(",y", ",z"), {"participant": "id", "visit": "week"}, "name of an outcome"),
    ],
)
def test_errors(save, text, settings, message):
    with pytest.raises(InputError, match=message):
        read_data(save(text), DESIGN, outcomes="y", **settings)


def test_visits_before_the_start_keep_their_sign(save):
    path = save(LONG.replace(",10,", ",1,").replace("1,0,30", "1,-1,30").replace("2,0,", "2,-1,"))
    settings = {"participant": "id", "visit": "week", "visits": ["-1", "1"]}
    assert read_data(path, DESIGN, outcomes="y", **settings)["y_-1"].tolist() == [1, 4]


def test_repeating_forms_without_events(save):
    text = "record_id,redcap_repeat_instrument,age,a1,r,a2,y,drug\n1,,30,a,1,,5,\n1,drugs,,,,,,x\n"
    with pytest.warns(TrialWarning, match="1 rows of repeating forms"):
        assert read_data(save(text), DESIGN, outcomes="y")["y"].tolist() == [5]


def test_a_wide_file_may_have_a_column_of_event_names(save):
    text = "id,Event name,age,a1,r,a2,y\n1,fall,30,a,1,,5\n2,,40,b,1,,6\n"
    assert read_data(save(text), DESIGN, outcomes="y")["y"].tolist() == [5, 6]
