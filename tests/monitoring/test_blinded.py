"""A blinded look, and interim looks on the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, planning
from smarterlearn.cli import main
from smarterlearn.monitoring import Boundaries, blinded

DESIGN = SMARTDesign.one_arm_rerandomized(enrichment="late")


def test_it_reads_no_treatment_and_leaves_late_joiners_out_of_the_rates():
    X, y = planning.simulate_trial(DESIGN, 0.4, 200, m=50, completion=0.7, random_state=0)
    look = blinded(DESIGN, X, y)
    pd.testing.assert_series_equal(blinded(DESIGN, X.drop(columns=["A1", "A2"]), y), look)
    rate = X["R"][~X["late"]].mean()
    expected = [250, y.count(), y.mean(), y.std(), 1 - rate, rate]
    assert list(look.index) == ["enrolled", "outcomes", "mean", "sd", "R = 0", "R = 1"]
    np.testing.assert_allclose(look, expected)


@pytest.mark.parametrize("others", [[None], ["good", "poor"]])
def test_a_response_that_belongs_to_one_arm_is_not_shown(others):
    second = {("a", 0): [1, -1], ("a", 1): None} | {("b", other): None for other in others}
    design = SMARTDesign([Stage("A1", ["a", "b"]), Stage("A2", second, given=["A1", "R"])])
    look = blinded(design, pd.DataFrame({"R": [0, 1, others[0]]}), [1.0, 2, 3])
    assert list(look.index) == ["enrolled", "outcomes", "mean", "sd"]


def test_times_and_events():
    X = pd.DataFrame({"R": [0, 1, None], "late": False, "time": [3, 4, 1.5], "died": [1, 0, 1]})
    structured = np.array([(True, 3), (False, 4), (True, 1.5)], dtype=[("e", bool), ("t", float)])
    for y in X[["time", "died"]], structured:
        assert blinded(DESIGN, X, y)[:3].to_dict() == {"enrolled": 3, "outcomes": 3, "events": 2}
    with pytest.raises(InputError, match="'time' holds"):
        blinded(DESIGN, X, X[["died", "time"]])


def test_the_command_adds_looks_to_each_of_size_power_and_effect(tmp_path, capsys):
    def run(*options):
        path = tmp_path / "plan.json"
        words = ["plan", "size", "--response-rate", "0.4", "--json", str(path), *options]
        assert main(words) == 0, capsys.readouterr().err
        return json.loads(path.read_text())

    looks, plan = (
        ["--looks", "3", "--spending", "pocock"],
        Boundaries([1 / 3, 2 / 3, 1], spending="pocock"),
    )
    sized = run("--effect", "0.3", *looks)
    assert (sized["n_single"], sized["n"]) == (559, np.ceil(559 * plan.inflation()))
    assert sized["expected_n"] == pytest.approx(559 * 0.81936, abs=1)
    assert run("--effect", "0.3", "--n", "655", *looks)["power"] == pytest.approx(0.8, abs=0.002)
    assert run("--n", "655", *looks)["effect"] == pytest.approx(0.3, abs=0.001)
    joint = run("--aim", "global-test", "--effect", "0.5", "--looks", "3")
    assert joint["looks"][0]["critical"] == pytest.approx(19.58385, abs=1e-5)
    survival = run("--hazard-ratio", "0.55", "--event-probability", "0.56", "--looks", "0.5", "1")
    assert (survival["n_single"], survival["n"]) == (251, 252)
