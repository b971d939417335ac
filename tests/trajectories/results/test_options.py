"""Listed options, named groups of them, and a reference."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"arm": rng.choice(list("abc"), 200, p=[0.2, 0.3, 0.5]), "g": np.resize([0, 1], 200)}
)
Y = TABLE["arm"].map({"a": 0, "b": 1, "c": 3}) + rng.normal(size=200)
DESIGN = SMARTDesign([Stage("arm", {"a": 0.2, "b": 0.3, "c": 0.5})])


def test_options_and_references_are_contrasts_of_the_arms():
    model, means = WeightedReplicatedGEE(DESIGN).fit(TABLE, Y), Y.groupby(TABLE["arm"]).mean()
    effects = model.main_effect(reference="b").estimate
    assert list(effects.index) == ["arm: a vs b", "arm: c vs b"]
    np.testing.assert_allclose(effects, means[["a", "c"]] - means["b"])
    np.testing.assert_allclose(model.option_means(options=["c", "a"]).estimate, means[["c", "a"]])
    grouped = model.main_effect(options={"new": ["a", "b"], "usual": "c"})
    assert grouped.estimate["arm: new vs usual"] == pytest.approx(means @ [0.4, 0.6, -1])
    assert "new is a or b." in repr(grouped)


def test_imputation_passes_them_on():
    model = MultipleImputation(WeightedReplicatedGEE(DESIGN), n_imputations=2, random_state=0)
    model.fit(TABLE, Y.mask(TABLE.index < 20))
    effect = model.main_effect(options=["a", "c"], reference="a").estimate
    assert effect["arm: c vs a"] == pytest.approx(-model.main_effect().estimate["arm: a vs c"])
    assert len(model.option_means(options=["a", "c"])) == 2


def test_options_that_only_some_could_have_are_refused():
    design = SMARTDesign([Stage("arm", {0: ["a", "b", "c"], 1: ["a", "b"]}, given="g")])
    table = TABLE.assign(
        arm=np.where(TABLE["g"], np.resize(list("aabb"), 200), np.resize(list("abc"), 200))
    )
    model = WeightedReplicatedGEE(design).fit(table, Y)
    assert len(model.main_effect(options=["a", "b"])) == 1
    with pytest.raises(InputError, match="with SMARTERValue"):
        model.main_effect(options=["a", "c"])
