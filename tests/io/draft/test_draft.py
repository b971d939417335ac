import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.cli import main
from smarterlearn.io import design_from_toml, draft_design, likely_columns, make_draft, read_design
from smarterlearn.report import read_plan
from smarterlearn.trial import read_trial, structure, tree

FIRST = Stage("A1", [1, -1])
USUAL = SMARTDesign.nonresponders_rerandomized()
DESIGNS = {
    "non-responders": (USUAL, "R"),
    "one arm": (SMARTDesign.one_arm_rerandomized(), "R"),
    "no response": (SMARTDesign([Stage("A1", ["a", "b", "c"]), Stage("A2", [1, 0])]), None),
    "options by arm": (
        SMARTDesign([FIRST, Stage("A2", {1: ["add", "x"], -1: ["add", "y"]}, given="A1")]),
        None,
    ),
    "responders continue": (
        SMARTDesign([FIRST, Stage("A2", {"No": [1, -1], "Yes": ["continue"]}, given="R")]),
        "R",
    ),
    "response in one arm": (
        SMARTDesign(
            [
                FIRST,
                Stage("A2", {(1, 0): [1, -1], (1, 1): None, (-1, None): None}, given=["A1", "R"]),
            ]
        ),
        "R",
    ),
    "three stages": (
        SMARTDesign(
            [
                *USUAL.stages,
                Stage("A3", {(0, 0): [1, -1], (0, 1): None, (1, None): None}, given=["R", "R2"]),
            ]
        ),
        ["R", "R2"],
    ),
}


def enrol(design, n=240, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n):
        facts = {}
        for stage in design.stages:
            branches = tree.open_branches(stage, facts)
            branch = branches[rng.integers(len(branches))]
            steps = tree.steps(branch)
            step = steps[rng.choice(len(steps), p=[step.probability for step in steps])]
            facts = tree.advance(stage, facts, branch, step.label)
        rows.append(facts | {"Y": rng.normal()})
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("design", "given"), DESIGNS.values(), ids=DESIGNS)
def test_the_design_behind_a_trial_is_found_without_a_question(design, given):
    data = enrol(design)
    treatments = [stage.treatment for stage in design.stages]
    data.loc[:7, [c for c in data if c != "A1"]] = np.nan
    data.loc[8:11, [treatments[-1], "Y"]] = np.nan
    before = data.copy()
    assert draft_design(data, treatments, given) == design
    assert design_from_toml(make_draft(data, treatments, given).toml) == design
    pd.testing.assert_frame_equal(data, before)


def test_small_trials_are_drafted_right_and_seldom_questioned():
    drafts = [make_draft(enrol(USUAL, 40, seed), ["A1", "A2"], "R") for seed in range(60)]
    assert sum(draft.design != USUAL or bool(draft.questions) for draft in drafts) <= 1


@pytest.mark.parametrize("filler", [0, -1, 1, "", " "])
def test_a_filler_for_responders_is_no_option(filler):
    data = enrol(USUAL)
    data["A2"] = data["A2"].astype(object).where(data["R"] == 0, filler)
    assert draft_design(data, ["A1", "A2"], "R") == USUAL


def test_probabilities_stay_equal_and_the_counts_are_flagged():
    draft = make_draft(enrol(SMARTDesign([Stage("A1", {1: 0.75, -1: 0.25})])), ["A1"])
    assert draft.design == SMARTDesign([FIRST])
    assert [question.kind for question in draft.questions] == ["arm_sizes"]
    counts = draft.counts["A1"][()]
    assert f"# Counts: {counts[1]} with 1, {counts[-1]} with -1." in draft.toml


def test_splits_that_cancel_over_the_first_arms_are_flagged():
    second = {1: {1: 0.9, -1: 0.1}, -1: {1: 0.1, -1: 0.9}}
    data = enrol(SMARTDesign([FIRST, Stage("A2", second, given="A1")]))
    with pytest.warns(TrialWarning, match="'A2' splits .* when A1 = 1"):
        draft_design(data, ["A1", "A2"])


def test_a_pilot_too_small_to_show_its_design_is_asked_about():
    data = pd.DataFrame({"A1": [1, 1, -1, -1], "A2": ["add", "x", "add", "y"]})
    with pytest.warns(TrialWarning, match="same whatever 'A1' was"):
        draft_design(data, ["A1", "A2"])
    assert draft_design(data, ["A1", "A2"], "A1") == DESIGNS["options by arm"][0]


def test_clusters_count_once():
    data = enrol(USUAL, 30).assign(school=range(30))
    data = data.loc[data.index.repeat(np.where(data["A1"] == 1, 40, 5))]
    assert draft_design(data, ["A1", "A2"], "R", cluster="school").cluster == "school"


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        (lambda d: d.fillna({"A2": d["A1"].iloc[::-1].reset_index(drop=True)}), "R", "responders"),
        (lambda d: d, None, "name it with given='R'"),
        (lambda d: d.assign(A1=d["A1"].mask(d.index < 9)), "R", "only screened"),
        (lambda d: d.assign(A2=d["A2"].mask(d.index < 9, 1)), "R", "drafted as not randomized"),
        (lambda d: d.assign(A1=d["A1"].mask(d.index < 2, -99)), "R", "missing-data code"),
    ],
)
def test_what_the_data_leave_open_is_asked(change, given, message):
    with pytest.warns(TrialWarning) as caught:
        draft_design(change(enrol(USUAL)), ["A1", "A2"], given)
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("treatments", "given", "message"),
    [
        (["A1", "a2"], "R", "Did you mean 'A2'"),
        (["A1", "Y"], "R", "hardly a treatment"),
        (["A1", "A2"], "Y", "hardly a response"),
        (["A1", "A2"], "A2", "known before"),
        (["A1", "A2"], {"A9": "R"}, "by treatment column"),
        ([], None, "treatment columns"),
    ],
)
def test_errors(treatments, given, message):
    with pytest.raises(InputError, match=message):
        draft_design(enrol(USUAL), treatments, given)


def test_labels_cannot_leave_their_comment():
    data = enrol(USUAL).replace({"A1": {1: 'a"\ncluster = "x', -1: "b # \x7f"}})
    draft = make_draft(data, ["A1", "A2"], "R")
    assert design_from_toml(draft.toml) == draft.design


def export():
    data = enrol(USUAL, 80).rename(columns={"A1": "First arm", "A2": "Rescue arm", "R": "remitted"})
    rng = np.random.default_rng(1)
    scores = {f"phq_{week}": rng.integers(0, 28, 80) for week in (0, 4, 12)}
    person = {"id": range(80), "age": rng.integers(20, 70, 80), "name": list(map(hex, range(80)))}
    return pd.DataFrame(person).join(data.drop(columns="Y")).assign(**scores)


def test_likely_columns():
    guess = likely_columns(export())
    assert (guess.participant, guess.treatments) == ("id", ("First arm", "Rescue arm"))
    assert (guess.given[0], guess.outcomes[0]) == ("remitted", "phq_12")
    assert (guess.visits, guess.baseline) == (("phq_0", "phq_4", "phq_12"), ("age", "phq_0"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return main([*map(str, words)]), " ".join("".join(capsys.readouterr()).split())

    return run


ARMS = ("--treatments", "First arm", "Rescue arm", "--given", "remitted")


def test_the_command_lists_columns_then_writes_files_once(command, tmp_path):
    export().to_csv("trial.csv", index=False, sep=";")
    status, said = command("draft", "trial.csv")
    assert (status, sorted(p.name for p in tmp_path.iterdir())) == (0, ["trial.csv"])
    assert "--treatments 'First arm' 'Rescue arm' --given remitted --outcome phq_12" in said
    words = ["draft", "trial.csv", *ARMS, "--outcome", "phq_0", "phq_4", "phq_12", "--start", 4]
    assert command(*words, "--lower-is-better", "--missing", -99)[0] == 0
    settings = read_plan("plan.toml").to_dict()
    assert (settings["outcome"][0]["times"], settings["outcome"][0]["better"]) == (
        [0, 4, 12],
        "lower",
    )
    assert (settings["baseline"], settings["read"]) == (["age", "phq_0"], {"missing": ["-99"]})
    assert read_design("design.toml").stages[1].start == 4
    (tmp_path / "design.toml").unlink()
    (tmp_path / "plan.toml").write_text("edited")
    status, said = command(*words)
    assert (status, (tmp_path / "plan.toml").read_text()) == (1, "edited")
    assert "--force" in said
    assert not (tmp_path / "design.toml").exists()
    assert command(*words, "--force")[0] == 0


def test_the_commented_names_work_once_uncommented(command, tmp_path):
    export().to_csv("trial.csv", index=False)
    command("draft", "trial.csv", *ARMS)
    text = (tmp_path / "plan.toml").read_text().replace("# column.", "column.")
    assert list(tomllib.loads(text)["column"]) == ["First arm", "remitted", "Rescue arm"]
    (tmp_path / "plan.toml").write_text(text)
    assert command("check", "trial.csv", "--plan", "plan.toml")[0] == 0


def test_a_long_file_with_screened_people(command):
    wide = pd.concat([export(), pd.DataFrame({"id": [90, 91], "why": "too young"})])
    long = pd.wide_to_long(wide, "phq", "id", "week", sep="_").reset_index()
    long.assign(nurse=range(len(long))).to_csv("trial.csv", index=False)
    keys = ["--participant", "id", "--visit", "week"]
    status, said = command("draft", "trial.csv", *ARMS, "--outcome", "phq", *keys)
    settings = read_plan("plan.toml").to_dict()
    assert (status, settings["flow"], settings["outcome"][0]["times"]) == (
        0,
        {"excluded": "why"},
        [0, 4, 12],
    )
    assert "To mend" not in said


def test_a_time_beside_an_event_is_not_drafted_as_a_plain_mean(command):
    data, rng = export(), np.random.default_rng(2)
    data["response_day"] = np.where(data["remitted"] == 0, rng.uniform(1, 3, 80), np.nan)
    data = data.assign(os_months=rng.uniform(3, 30, 80), died=rng.integers(0, 2, 80))
    data.to_csv("trial.csv", index=False)
    assert "taken for a survival time" in command("draft", "trial.csv", *ARMS)[1]
    (outcome,) = read_plan("plan.toml").to_dict()["outcome"]
    assert (outcome["columns"], outcome["event"]) == (["os_months"], "died")
    assert outcome["decision_times"] == {"Rescue arm": "response_day"}


@pytest.mark.parametrize(
    ("name", "randomized", "asked"),
    [
        ("adhd_2023", [(0,)], []),
        ("autism_2023", [(1, 0)], []),
        ("calgb8923", [(1,)], []),
        ("ctn0030", [(1,)], []),
        ("codiacs", [(0,), (1,)], ["design", "arm_sizes"]),
        ("adhd_dtrlearn2", [(0,), (1,)], ["design"]),
    ],
)
def test_public_trials_from_their_bare_files(shared, name, randomized, asked):
    data = pd.read_csv(shared / "data" / f"{name}.csv")
    guess = likely_columns(data)
    draft = make_draft(data, guess.treatments, guess.given[0])
    branches = structure.branches(draft.design.stages[1])
    assert [branch.history for branch in branches if branch.randomized] == randomized
    assert [question.kind for question in draft.questions] == asked
    with warnings.catch_warnings(action="ignore"):
        assert read_trial(draft.design, data).n == len(data)
