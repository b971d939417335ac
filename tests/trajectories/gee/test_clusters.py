"""Correlation within clusters, beside tests/reference/trajectories_geepack.R."""

import json

import numpy as np
import pytest

from smarterlearn import InputError, TrialWarning, WeightedReplicatedGEE
from smarterlearn.trajectories._gee import _replication
from tests.trajectories.helpers import CLUSTERED, assert_same, make_schools, make_table
from tests.trajectories.test_r_reference import FOLDER, agree, read, solvers

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5)")

R = json.loads((FOLDER / "trajectories_geepack.json").read_text())
SCHOOLS = read("schools")


def among(outcome="score", table=SCHOOLS, **settings):
    settings = {"formula": "A1 + A2 + x", "correlation": "exchangeable", **settings}
    return WeightedReplicatedGEE(CLUSTERED, **settings).fit(table, table[outcome])


@solvers
@pytest.mark.parametrize(
    ("outcome", "settings"),
    [
        ("score", {}),
        ("well", {"family": "binomial"}),
        ("events", {"family": "poisson", "formula": "A1 + A2 + x + offset(log(days))"}),
    ],
)
def test_a_clusters_people_are_correlated_as_in_geepack(solver, outcome, settings):
    model = among(outcome, rho=0.3, cov_type="sandwich", solver=solver, **settings)
    agree(model.coefficients_, R[outcome])
    np.testing.assert_allclose(model.results_.standard_errors("robust"), R[outcome]["std_error"])


def test_the_estimated_correlation_weights_a_cluster_once_where_geepack_does_twice():
    def moments(model, power):
        rows = SCHOOLS.dropna(subset="score").merge(
            SCHOOLS["A2"].dropna().drop_duplicates().rename("a2"), "cross"
        )
        rows = rows[(rows["R"] == 1) | (rows["A2"] == rows["a2"])]
        matrix = rows.assign(one=1)[["one", "A1", "a2", "x"]].to_numpy()
        rows["e"] = rows["score"] - matrix @ model.coefficients_.estimate.to_numpy()
        rows["w"] = 4 - 2 * rows["R"]
        pairs = rows.reset_index().merge(rows.reset_index(), on=["site", "a2", "w"])
        pairs = pairs[pairs["index_x"] != pairs["index_y"]]
        product = np.average(pairs["e_x"] * pairs["e_y"], weights=pairs["w"] ** power)
        return product / np.average(rows["e"] ** 2, weights=rows["w"])

    theirs = among(rho=R["estimated"]["rho"])
    np.testing.assert_allclose(theirs.coefficients_.estimate, R["estimated"]["estimate"], rtol=1e-8)
    assert moments(theirs, power=2) == pytest.approx(R["estimated"]["rho"], rel=1e-8)
    ours = among()
    assert ours.rho_ == pytest.approx(moments(ours, power=1), rel=1e-8)
    assert_same(ours.mean(), among(solver="batched").mean())


def test_no_cluster_is_split_between_blocks(monkeypatch):
    table = make_schools(200).sample(frac=1, random_state=0)
    whole = among(table=table)
    monkeypatch.setattr(_replication, "BLOCK_CELLS", 1)
    split = among(table=table)
    assert len(split._fit.equations.blocks) > len(whole._fit.equations.blocks)
    assert_same(split.mean(), whole.mean())


def test_a_correlation_that_cannot_be_used_says_so():
    with pytest.warns(TrialWarning, match="not used: each person has one outcome"):
        assert among(correlation="ar1").rho_ is None
    with pytest.warns(TrialWarning, match="not used: people of one cluster differ"):
        assert among("Y3", make_table(150, sites=20)).rho_ is None
    with pytest.raises(InputError, match=r"cluster of 9 people, rho must be above -0\.125"):
        among("well", rho=-0.5)
    with pytest.raises(InputError, match="rho"):
        among(rho=1)


def test_a_regime_that_one_cluster_followed_warns():
    others = SCHOOLS[SCHOOLS["A1"] == -1]
    sites = SCHOOLS.query("A1 == 1 and R == 0").groupby("A2")["site"].first()
    table = SCHOOLS[SCHOOLS["site"].isin([*others["site"], *sites])]
    model = WeightedReplicatedGEE(CLUSTERED, covariates=[])
    with pytest.warns(TrialWarning) as caught:
        model.fit(table, table["events"])
    assert any("Only one cluster" in str(warning.message) for warning in caught)
