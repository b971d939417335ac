"""Interim looks, survival and clusters in `smarterlearn plan`."""

import json
import math
from pathlib import Path

import pytest

from smarterlearn import SMARTDesign, planning
from smarterlearn.monitoring import Boundaries

DESIGN = SMARTDesign.nonresponders_rerandomized()


def planned(run, line):
    run(f"plan {line} --json plan.json")
    return json.loads(Path("plan.json").read_text())


@pytest.mark.parametrize(
    ("options", "boundaries"),
    [
        ("--looks 3", Boundaries([1 / 3, 2 / 3, 1])),
        ("--looks 0.5 0.8 1 --spending pocock", Boundaries([0.5, 0.8, 1], spending="pocock")),
        ("--looks 2 --spending 2 --one-sided", Boundaries([0.5, 1], spending=2, two_sided=False)),
        ("--looks 3 --aim global-test", Boundaries([1 / 3, 2 / 3, 1], df=3)),
    ],
)
def test_looks_multiply_the_size(run, options, boundaries):
    found = planned(run, f"size --effect 0.4 --response-rate 0.4 {options}")
    assert found["n"] == math.ceil(found["n_single"] * boundaries.inflation())
    assert [look["critical"] for look in found["looks"]] == pytest.approx(
        boundaries.table["critical"].tolist()
    )


def test_with_a_fixed_size_looks_cost_power(run):
    line = "size --effect 0.4 --response-rate 0.4 --spending pocock --looks 3"
    largest = planned(run, line)["n"]
    assert planned(run, f"{line} --n {largest}")["power"] == pytest.approx(0.8, abs=0.002)


def test_survival(run):
    line = "size --hazard-ratio 0.55 --event-probability 0.56 --response-rate 0.4"
    assert planned(run, line)["n"] == 251


def test_clusters(run):
    found = planned(run, "allocation --n 600 --response-rate 0.4 --icc 0.1 --cluster-size 10")
    expected = planning.optimal_allocation(DESIGN, 0.4, n=600, icc=0.1, cluster_size=10)
    assert found == json.loads(json.dumps(expected.to_dict()))
    assert found["n_clusters"] == 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--effect 0.4 --looks 100 200", "--looks"),
        ("--effect 0.4 --spending pocock", "only with --looks"),
        ("--effect 0.4 --looks 3 --aim best-regime", "--looks goes only with"),
        ("--hazard-ratio 0.5", "--event-probability is needed"),
        ("--hazard-ratio 1 --event-probability 0.5", "--hazard-ratio"),
        ("--effect 0.4 --response-value 2", "--response-value"),
    ],
)
def test_refusals_name_the_flag(run, options, message):
    assert message in run(f"plan size --response-rate 0.4 {options}", status=1).err
