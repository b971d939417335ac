import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smarterlearn
from smarterlearn import QLearner, SMARTDesign, SMARTERValue, Stage, planning
from smarterlearn.datasets import make_autism
from smarterlearn.io import read_data, read_design, write_design

ANALYZE = "analyze t.csv --design t.toml --outcome"
PROTOTYPE = SMARTDesign.nonresponders_rerandomized()


@pytest.fixture
def trial(run):
    run("simulate autism --n 120 --seed 3 --output t")
    return make_autism(120, random_state=3)


def files():
    return sorted(path.name for path in Path().iterdir())


def test_help_loads_nothing_heavy():
    code = (
        "import runpy, sys\nsys.argv[1:] = ['analyze', '--help']\n"
        "try: runpy.run_module('smarterlearn', run_name='__main__')\n"
        "finally: print({'numpy', 'pandas', 'markdown_it', 'pygments'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--outcome" in done.stdout
    assert done.stdout.endswith("set()\n")


def test_version(run):
    assert run("--version").out.strip() == smarterlearn.__version__


def test_simulated_files_hold_the_trial_exactly(trial):
    assert read_design("t.toml") == trial.design
    frame = read_data("t.csv", trial.design).reset_index(drop=True)
    pd.testing.assert_frame_equal(frame, trial.data, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    "study", ["adhd --dropout 0.2", "smarter --m 50 --dropout 0.5", "own.toml --response-rate 0.4"]
)
def test_simulate_prints_a_command_that_works(run, study):
    write_design(PROTOTYPE, "own.toml")
    command = run(f"simulate {study}").out.splitlines()[-1]
    assert "Regime values" in run(command.removeprefix("smarterlearn").split(" --report")[0]).out


def test_outputs_hold_the_estimators_numbers(run, trial):
    shown = run(f"{ANALYZE} y36 --alpha 0.1 --csv r.csv --json r.json").out
    values = SMARTERValue(trial.design).fit(trial.data, trial.y).values_
    saved = json.loads(Path("r.json").read_text())
    for table in (pd.DataFrame(saved["estimates"]), pd.read_csv("r.csv")):
        for name, expected in {
            "value": values.summary(0.1),
            "value comparisons": values.pairwise().summary(0.1, "simultaneous"),
        }.items():
            found = table.loc[table["result"] == name, expected.columns]
            np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert saved["tests"]["value"]["p_value"] == pytest.approx(values.test_equal().p_value)
    assert saved["best_set"] == values.best_set(0.1)
    assert "90% interval" in shown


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


def test_simulate_takes_the_value_that_the_rate_is_for(run):
    write_design(PROTOTYPE, "own.toml")
    run("simulate own.toml --response-rate 0.1 --response-value 0 --n 400")
    assert pd.read_csv("simulated.csv")["R"].mean() > 0.8


def test_help_shows_the_data_first(run):
    assert "analyze DATA --design FILE" in run("help analyze").out


def test_labels_stay_text_in_spreadsheets(run):
    labels = ["=1+1", "@x", "-é"]
    write_design(SMARTDesign([Stage("=arm", labels)]), "own.toml")
    run("simulate own.toml --output t")
    run(f"{ANALYZE} Y --csv r.csv")
    assert set(read_data("t.csv", read_design("t.toml"))["=arm"]) == set(labels)
    for name in ("t.csv", "r.csv"):
        with open(name, encoding="utf-8-sig") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert any(cell.startswith("'=") for cell in cells)
        assert not any(cell.startswith(("=", "@", "-é")) for cell in cells)


def test_check_lists_everything_by_the_rows_of_the_file(run, trial):
    assert "120 participants, no problems" in run("check t.csv --design t.toml").out
    data = trial.data.astype(object)
    data.loc[0, "A1"], data.loc[1, "R"], data.loc[2, "Y36"] = 2, "maybe", "UNK"
    data.loc[3, "Y0"] = -999
    data.drop(columns="age").to_csv("t.csv", index=False)
    check = "check t.csv --design t.toml --outcome Y36"
    lines = run(check, 1).out.splitlines()
    expected = ["2 in row 2", "'maybe' in row 3", "no column 'age'", "'UNK' in row 4", "-999"]
    expected.append("4 problems, 1 warning")
    assert all(part in line for part, line in zip(expected, lines, strict=True))
    assert "3 problems, no warnings" in run(f"{check} --missing -999 UNK", 1).out
    assert len(run(f"{ANALYZE} Y36", 1).err.splitlines()) == 4


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("analyse", 2, 'Did you mean "analyze"'),
        ("analyze t.csv --design t.toml", 2, "--outcome"),
        (f"{ANALYZE} Y36 --alpha much", 2, "--alpha"),
        (f"{ANALYZE} Y36 --alpha 5", 1, "did you mean 0.05?"),
        (f"{ANALYZE} Y37 --report r.html", 1, "The data have no column 'Y37'"),
        (f"{ANALYZE} Y24 Y36 --report r.html", 1, "--times must give one number for each"),
        (f"{ANALYZE} Y36 Y36", 1, "twice"),
        ("analyze --design t.toml --outcome Y36 t.csv", 2, "Name the data file first"),
        (f"{ANALYZE} Y24,Y36", 1, "not commas"),
        (f"{ANALYZE} Y24 Y36 --times 24,36", 2, "put spaces between"),
        (f"{ANALYZE} Y0 Y12 Y36 --times 0 1 2", 1, "--times ends at 2, but stage 'A2' starts"),
        (f"{ANALYZE} Y36 --alpha 0.95", 1, "one minus the confidence level"),
        (f"{ANALYZE} Y36 --family poisson", 1, "--family is for the trajectories"),
        (f"{ANALYZE} Y36 --correlation ar1", 1, "--correlation is for the trajectories"),
        (f"{ANALYZE} Y36 --regime 2", 1, "not one of the design's regimes"),
        (f"{ANALYZE} Y36 --doubly-robust --estimate-weights", 1, "not go with --estimate-weights"),
        (f"{ANALYZE} enriched", 1, "describes the design"),
        (f"{ANALYZE} Y36 --report r.pdf", 1, "name it r.html"),
        (f"{ANALYZE} Y36 --csv r.xlsx", 1, "name it r.csv"),
        (f"{ANALYZE} Y36 --title Ours", 1, "only with --report"),
        (f"{ANALYZE} Y36 --format docx", 1, "only with --output"),
        (f"{ANALYZE} Y36 --output out --format dox", 1, "Did you mean 'docx'"),
        (f"{ANALYZE} Y36 --output paper.docx", 1, "names a folder"),
        (f"{ANALYZE} Y36 --trajectory spline", 1, "--trajectory is for the trajectories"),
        (f"{ANALYZE} Y36 --adjust-baseline --method ipw", 1, "--adjust-baseline needs --method"),
        (f"{ANALYZE} Y36 --horizon 3", 1, "Name its --event too"),
        (f"{ANALYZE} Y36 --event R --decision-time A3=Y12", 1, "TREATMENT=COLUMN"),
        ("check t.csv", 1, "--design, or for --plan"),
        ("check t.csv --plan t.toml --outcome Y36", 1, "takes no other option"),
        ("report t.csv --plan t.toml", 1, "looks like a design file"),
        ("report t.csv", 2, "--plan"),
        ("simulate --response-value 0", 1, "only with your own design"),
        ("simulate --m 0.5", 2, "whole number"),
        (f"{ANALYZE} Y12", 1, "known before stage 'A2'"),
        (f"{ANALYZE} Y36 --impute", 1, "--impute is for the trajectories"),
        (f"{ANALYZE} Y36 --csv t.csv", 1, "is an input"),
        (f"{ANALYZE} Y36 --csv r --json r", 1, "two outputs"),
        (f"{ANALYZE} Y36 --csv r.csv --json absent/r.json", 1, "no folder absent"),
        (f"{ANALYZE} Y36 --sheet data", 1, "leave out --sheet."),
        (f"{ANALYZE} Y36 --decimal x", 1, "--decimal 'x' is not known"),
        ("analyze tt.csv --design t.toml --outcome Y36", 1, "Did you mean 't.csv'"),
        ("analyze t.toml --design t.csv --outcome Y36", 1, "Is this another kind of file?"),
        ("simulate --output t", 1, "t.csv exists"),
        ("simulate autsm", 1, "Did you mean 'autism'"),
        ("simulate --n 100000000", 1, "limited to"),
        ("plan size --json r.json", 1, "--effect, --n and --power: give all but one"),
        ("plan size --effect 0.5 --response-rate 0.1 0.2 0.3", 1, "one for each of 1, -1"),
        ("plan size --effect 0.5 --aim global-test --one-sided", 1, "goes only with"),
        ("plan allocation --response-rate 0.4 --budget 9 --cost 2=1", 1, "NAME=NUMBER"),
    ],
)
def test_a_mistake_gives_one_line_and_no_file(run, trial, line, status, message):
    done = run(line, status)
    assert message in done.err
    assert (done.out, done.err.count("\n"), "Pipeline" in done.err) == ("", 1, False)
    assert files() == ["t.csv", "t.toml"]


def test_a_full_disk_leaves_old_files_as_they_were(run, trial, monkeypatch):
    Path("r.csv").write_text("old")
    write = Path.write_bytes

    def fill_up(path, content):
        write(path, content[:10])
        if content.startswith(b"{"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert "r.json: No space left" in run(f"{ANALYZE} Y36 --csv r.csv --json r.json", 1).err
    assert (files(), Path("r.csv").read_text()) == (["r.csv", "t.csv", "t.toml"], "old")


@pytest.mark.parametrize(
    ("line", "function", "settings"),
    [
        ("size --effect 0.5", "size_regimes", {"effect": 0.5, "power": 0.8}),
        (
            "size --aim main-effect --stage A2 --n 200 --effect 0.4 --one-sided --completion 0.9",
            "size_main_effect",
            {"stage": "A2", "n": 200, "effect": 0.4, "two_sided": False, "completion": 0.9},
        ),
        ("pilot --per-path 3 --n 40", "size_pilot", {"per_path": 3, "n": 40}),
        (
            "enrichment --effect 0.5 --completion 0.6 --variance-ratio 2",
            "plan_enrichment",
            {"effect": 0.5, "power": 0.8, "completion": 0.6, "variance_ratio": 2},
        ),
        (
            "allocation --budget 9000 --cost A2:1=70 1=50 A1:-1=30 A2:-1=10",
            "optimal_allocation",
            {"budget": 9000, "costs": {"A1": {1: 50, -1: 30}, "A2": {1: 70, -1: 10}}},
        ),
    ],
)
def test_plans_are_those_of_the_library(run, line, function, settings):
    expected = getattr(planning, function)(PROTOTYPE, {1: 0.25, -1: 0.4}, **settings)
    assert repr(expected) in run(f"plan {line} --response-rate 0.25 0.4 --json r.json").out
    assert json.loads(Path("r.json").read_text()) == expected.to_dict()


def test_the_best_allocation_is_saved_as_a_design(run):
    run("plan allocation --response-rate 0.25 0.4 --save-design best.toml")
    best = planning.optimal_allocation(PROTOTYPE, {1: 0.25, -1: 0.4})
    assert read_design("best.toml") == best.design


def test_app_passes_its_address_on_and_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "shiny", None)
    assert "smarterlearn[app]" in run("app --port 0", 1).err
    calls = []
    monkeypatch.setattr("smarterlearn.app.serve", lambda **address: calls.append(address))
    run("app --port 8123")
    assert calls == [{"host": "127.0.0.1", "port": 8123}]


def test_demo(run):
    done = run("demo")
    for title in ("Regime values", "Trajectories", "Learned regime", "Against the truth"):
        assert f"{title}\n===" in done.out
    assert max(map(len, done.out.splitlines())) <= 88
    assert "Warning" not in done.err
    page = Path("smarterlearn-demo.html").read_text("utf-8")
    assert (page.count("<figure>"), page.count('class="warning"')) == (4, 0)
