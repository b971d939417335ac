"""`smarterlearn analyze`."""

import json
from pathlib import Path

import pandas as pd

from smarterlearn import QLearner, SMARTDesign, Stage
from smarterlearn.io import read_data, read_design, write_design
from tests.cli.helpers import ANALYZE


def test_a_long_export_gives_the_results_of_the_wide_one(run, trial):
    run(f"{ANALYZE} Y0 Y12 Y24 Y36 --times 0 12 24 36 --csv wide.csv")
    long = pd.wide_to_long(trial.data.reset_index(), "Y", "index", "week").reset_index()
    long.sample(frac=1, random_state=0).to_csv("t.csv", sep=";", decimal=",", index=False)
    Path("t.toml").write_text(Path("t.toml").read_text().replace('"Y', '"Y_'))
    run(f"{ANALYZE} Y --participant index --visit week --csv long.csv")
    pd.testing.assert_frame_equal(pd.read_csv("long.csv"), pd.read_csv("wide.csv"), rtol=1e-9)


def test_a_long_export_is_located_by_participant_and_visit_numbers_are_no_times(run):
    write_design(SMARTDesign([Stage("A", [1, -1])]), "t.toml")
    rows = [f"{i},{v},{(-1) ** i},{i * v}" for i in range(101, 121) for v in (1, 2, 3)]
    Path("t.csv").write_text("\n".join(["id,visit,A,y", *rows]))
    options = "y --participant id --visit visit"
    assert "--times must give" in run(f"{ANALYZE} {options}", 1).err
    Path("t.csv").write_text(Path("t.csv").read_text().replace(",1,306", ",1,UNK"))
    assert "'UNK' for participant 102" in run(f"{ANALYZE} {options}", 1).err
    assert "for participant 102" in run(f"check t.csv --design t.toml --outcome {options}", 1).out


def test_regimes_may_be_typed_without_spaces_and_brackets(run, trial):
    run(f"{ANALYZE} Y36 --regime 1,-1 '( -1 )' --json r.json")
    assert json.loads(Path("r.json").read_text())["settings"]["regimes"] == ["(1, -1)", "(-1)"]


def test_the_learners_advice_can_be_followed(run):
    run("simulate smarter --n 400 --output t")
    assert "cannot see it. Set --doubly-robust." in run(f"{ANALYZE} Y").err
    assert "cannot see it" not in run(f"{ANALYZE} Y --doubly-robust --json r.json").err
    design = read_design("t.toml")
    data = read_data("t.csv", design)
    expected = QLearner(design, doubly_robust=True).fit(data, data["Y"]).describe()
    assert json.loads(Path("r.json").read_text())["learned_regime"] == expected


def test_options_reach_the_analysis(run, trial):
    options = "--no-impute --trajectory piecewise --missing-baseline mean --learner a"
    run(f"{ANALYZE} Y0 Y12 Y36 --times 0 12 36 --adjust-baseline {options} --json r.json")
    expected = {"impute": False, "trajectory": "piecewise", "missing_baseline": "mean"}
    expected |= {"learner": "a", "method": "aipw", "correlation": "unstructured"}
    assert expected.items() <= json.loads(Path("r.json").read_text())["settings"].items()


def test_the_report_words_its_advice_for_the_command(run, trial):
    trial.data.assign(Y36=trial.y.mask(trial.data.index < 3, -999)).to_csv("t.csv", index=False)
    done = run(f"{ANALYZE} Y36 --output paper --format html --learner none")
    assert done.err.count("--missing") == 1
    assert Path("paper/report.html").read_text("utf-8").count("name it with --missing") == 1
