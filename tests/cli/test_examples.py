"""`smarterlearn simulate` and `smarterlearn demo`."""

from pathlib import Path

import pandas as pd
import pytest

from smarterlearn.io import read_data, read_design, write_design
from tests.cli.helpers import PROTOTYPE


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


def test_simulate_takes_the_value_that_the_rate_is_for(run):
    write_design(PROTOTYPE, "own.toml")
    run("simulate own.toml --response-rate 0.1 --response-value 0 --n 400")
    assert pd.read_csv("simulated.csv")["R"].mean() > 0.8


def test_demo(run):
    done = run("demo")
    for title in ("Regime values", "Trajectories", "Learned regime", "Against the truth"):
        assert f"{title}\n===" in done.out
    assert max(map(len, done.out.splitlines())) <= 88
    assert "Warning" not in done.err
    page = Path("smarterlearn-demo.html").read_text("utf-8")
    assert (page.count("<figure>"), page.count('class="warning"')) == (4, 0)
