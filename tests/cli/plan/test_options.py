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


@pytest.mark.parametrize(
    ("options", "n"),
    [
        ("--aim main-effect --margin 0.3 --power 0.9", 467),
        ("--aim main-effect --margin -0.3 0.3 --power 0.9", 578),
        ("--margin 0.3 --n 500", 500),
        ("--level-probabilities 0.15 0.25 0.25 0.2 0.15 --effect 2", 329),
    ],
)
def test_margins_and_ordinal_outcomes(run, options, n):
    assert planned(run, f"size --response-rate 0.4 {options}")["n"] == n


def test_unequal_clusters(run):
    clusters = "--response-rate 0.4 --cluster-size 1.8 --cluster-cv 0.5 --icc 0.2"
    expected = planning.size_regimes(
        DESIGN, 0.4, margin=0.4, power=0.8, cluster_size=1.8, cluster_cv=0.5, icc=0.2
    )
    assert planned(run, f"size --margin 0.4 {clusters}")["n"] == expected.n
    assert planned(run, f"size --n 540 --looks 3 {clusters}")["n_clusters"] == 300
    assert planned(run, f"allocation --n 540 {clusters}")["n_clusters"] == 300
