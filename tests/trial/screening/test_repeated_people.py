"""Rows that are not separate people."""

import pickle

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.trial import read_trial
from tests.trial.helpers import make_design, make_table, said

IDS = {
    "numbers": np.arange(200) + 70400,
    "decimals": np.arange(200) + 70400.0,
    "sparse": np.arange(200) ** 2 * 7 + 11,
    "text": [f"P-{j * 37 % 200}" for j in range(200)],
    "category": pd.Categorical([f"P{j}" for j in range(200)]),
    "nullable": pd.array(range(200), "Int64"),
}


def shuffled(*tables):
    return pd.concat(tables).sample(frac=1, random_state=0).reset_index(drop=True)


def per_visit(table, attendance=1.0):
    rng = np.random.default_rng(1)
    visits = [table.assign(t=t, Y=rng.normal(size=len(table))) for t in range(4)]
    return shuffled(*(visit[rng.random(len(table)) < attendance] for visit in visits))


@pytest.mark.parametrize("attendance", [1, 0.8])
@pytest.mark.parametrize("ids", IDS)
def test_a_row_per_visit_whatever_the_id_is_called(ids, attendance):
    long = per_visit(make_table().assign(Teilnehmer=IDS[ids]), attendance)
    message = said(make_design(), long)["duplicate_rows"]
    assert "'Teilnehmer'" in message
    assert "to_wide" in message


@pytest.mark.parametrize("name", ["id", "USUBJID", "Participant ID", "record_id", "subjectNumber"])
def test_named_people_and_visits_leave_no_doubt(name):
    long = per_visit(make_table().assign(**{name: IDS["text"]})).rename(columns={"t": "Week"})
    with pytest.raises(InputError, match=f"200 people in 800 rows.*participant='{name}'"):
        said(make_design(), long)


def test_a_row_per_visit_is_sound_with_people_as_clusters():
    long = per_visit(make_table().assign(id=IDS["text"])).rename(columns={"t": "week"})
    assert not said(make_design("age", cluster="id"), long)


@pytest.mark.parametrize("keys", [["who"], ["who", "t"]])
def test_the_id_may_be_the_index(keys):
    long = per_visit(make_table().assign(who=IDS["text"])).set_index(keys)
    assert "The index 'who'" in said(make_design(), long)["duplicate_rows"]


@pytest.mark.parametrize(("covariate", "attendance"), [("bmi", 0.7), ("age", 0.8), ("age", 1)])
def test_a_row_per_visit_without_any_id(covariate, attendance):
    long = per_visit(make_table(), attendance)
    assert "duplicate_rows" in said(make_design(covariate), long)


def test_estimated_probabilities_do_not_hide_repeated_people():
    long = per_visit(make_table(), 0.7)
    assert "duplicate_rows" in said(make_design("bmi"), long, design_probabilities=False)


@pytest.mark.parametrize("covariates", [(), ("age",), ("bmi",)])
@pytest.mark.parametrize("outcome", ["Y", "well", "cost"])
def test_every_record_twice(covariates, outcome):
    table = make_table().assign(well=lambda t: (t["Y"] > 12) * 1)
    table = table[["A1", "R", "A2", outcome, *covariates]]
    assert not said(make_design(*covariates), table, outcome)
    assert "duplicate_rows" in said(make_design(*covariates), shuffled(table, table), outcome)


@pytest.mark.parametrize("ids", IDS)
def test_a_few_records_twice(ids):
    table = make_table().assign(x1=IDS[ids])
    found = said(make_design("age"), shuffled(table, table[:12]))["duplicate_rows"]
    assert "212 rows look like 200 people" in found


def test_one_repeated_id_is_enough():
    table = make_table().assign(patient_id=[5, *range(1, 200)])
    assert "'patient_id' repeats 1 " in said(make_design(), table)["duplicate_rows"]


def test_some_records_twice_without_an_id():
    table = make_table()
    assert (
        "15 records"
        in said(make_design("bmi"), shuffled(table, table[:15]), "cost")["duplicate_rows"]
    )
    appended = pd.concat([table, table[40:70]], ignore_index=True)
    assert "duplicate_rows" in said(make_design("age"), appended)


def imputations(count):
    table, rng = make_table(), np.random.default_rng(1)
    noise = (table.index < 60) * rng.normal(size=(count, 200))
    return [table.assign(Y=table["Y"] + draws, m=j + 1) for j, draws in enumerate(noise)]


@pytest.mark.parametrize("name", ["Imputation_", "_Imputation_", ".imp", "_mi_m"])
def test_numbered_imputations_are_refused(name):
    with pytest.raises(InputError, match="numbers 5 copies of 200 people"):
        said(make_design(), shuffled(*imputations(5)).rename(columns={"m": name}))


@pytest.mark.parametrize("count", [2, 5, 20])
def test_imputations_under_any_name(count):
    stacked = pd.concat(imputations(count), ignore_index=True)
    assert "duplicate_rows" in said(make_design(), stacked)
    assert "duplicate_rows" in said(make_design("age"), shuffled(stacked))


def test_clusters_that_the_design_does_not_declare():
    schools = make_table(30).assign(school=range(30))
    table = schools.loc[schools.index.repeat(np.arange(30) + 2)].reset_index(drop=True)
    table["Y"] = np.random.default_rng(0).normal(size=len(table))
    assert "the design's cluster" in said(make_design(), table)["duplicate_rows"]


INNOCENT = {
    "ids within sites": lambda t: t.assign(id=np.arange(200) % 40),
    "the trial's id": lambda t: t.assign(study_id="CTN-30"),
    "blank ids": lambda t: t.assign(id=[*["", None] * 10, *map(str, range(180))]),
    "a path's label": lambda t: t.assign(group=t.groupby(["A1", "A2"], dropna=False).ngroup()),
    "therapists by arm": lambda t: t.assign(therapist=t["A1"] * (1 + t.index % 10)),
    "doses by arm": lambda t: t.assign(dose=(t["A1"] == 1) * (t["age"] + 100)),
    "the outcome again": lambda t: t.assign(score=t["Y"].astype(int)),
    "improved, not imputed": lambda t: t.assign(imp=t["R"]),
    "sites' tables joined": lambda t: t.set_axis(np.arange(200) % 50),
    "sorted": lambda t: t.sort_values(["A1", "R", "A2", "Y"]),
    "lists": lambda t: t.assign(id=[[j] for j in range(200)], x=[{}] * 200),
    "two columns of a name": lambda t: pd.concat([t, t[["cost"]]], axis=1),
}


@pytest.mark.parametrize("change", INNOCENT)
def test_separate_people_are_left_alone(change):
    assert not said(make_design("age"), INNOCENT[change](make_table()))


def test_sites_may_share_a_list_of_full_blocks():
    rng = np.random.default_rng(0)
    arms = rng.permuted(np.tile([1, 1, -1, -1], (6, 1)), axis=1).ravel()
    table = make_table(480).assign(
        A1=np.tile(arms, 20), site=np.repeat([*"abcdefghijklmnopqrst"], 24)
    )
    assert not said(SMARTDesign([Stage("A1", [1, -1], covariates=["site"])]), table)


def test_a_doubt_survives_a_pickle_and_stays_out_of_resamples():
    table = make_table().assign(id=[5, *range(1, 200)])
    trial = pickle.loads(pickle.dumps(read_trial(make_design(), table, table["Y"])))
    assert [(doubt.column, doubt.rows) for doubt in trial.cautions] == [("id", [5])]
    assert trial.take(np.arange(50)).cautions == ()


def test_a_label_for_each_of_many_treatment_paths_is_no_id():
    design = SMARTDesign([Stage(f"A{k}", [0, 1, 2]) for k in (1, 2, 3)])
    path = np.resize(np.arange(27), 54)
    data = pd.DataFrame({"A1": path // 9, "A2": path // 3 % 3, "A3": path % 3, "group": path})
    assert not read_trial(design, data, np.random.default_rng(0).normal(size=54)).cautions
