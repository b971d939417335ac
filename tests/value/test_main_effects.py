"""The main effects of a stage."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.values.trials import THREE_STAGES, three_stage_trial
from smarterlearn import SMARTERValue
from smarterlearn.datasets import make_adhd, make_extend
from tests.value.fitted_trial import fit
from tests.value.helpers import quiet


@pytest.mark.parametrize("stage", ["A1", "A2"])
def test_without_dropouts_a_main_effect_is_welchs_difference(stage):
    trial = make_adhd(150, random_state=0)
    arms = trial.data.groupby(stage)[trial.outcomes[-1]]
    model, means = fit(trial), arms.mean()
    assert_allclose(model.option_means(stage).estimate, means[[1, -1]])
    effect = model.main_effect(stage).summary().loc[f"{stage}: 1 vs -1"]
    assert effect["estimate"] == pytest.approx(means[1] - means[-1])
    assert effect["std_error"] == pytest.approx(np.hypot(*arms.sem()))
    ratio = model.main_effect(stage, scale="ratio").estimate[f"{stage}: 1 vs -1, ratio"]
    assert ratio == pytest.approx(means[1] / means[-1])


def test_the_first_main_effect_averages_the_embedded_regimes():
    model = fit(method="aipw")
    names = model.values_.estimate.index
    expected = model.values_.contrast(dict(zip(names, [0.5, 0.5, -0.5, -0.5], strict=True)))
    assert_allclose(model.main_effect().summary(), expected.summary())


@quiet
def test_a_middle_main_effect_allows_for_later_dropout():
    data = three_stage_trial(np.random.default_rng(0), (8000, 4000, 4000))
    effect = SMARTERValue(THREE_STAGES, "(1, 1, 1)").fit(data, data["Y"]).main_effect("A2")
    randomized = data[data["A2"].notna() & ~data["joined3"]]
    truth = 2 * (0.3 + 0.4 * randomized["X2"].mean())
    assert abs(effect.estimate.item() - truth) < 3 * effect.std_error.item() < 0.2


def test_options_are_compared_only_among_those_offered_both():
    model = fit(make_extend(250, random_state=0))
    names = ["A2: TDM vs UC | R = 1", "A2: NTX vs placebo | R = 0"]
    assert list(model.main_effect("A2").estimate.index) == names
    assert np.isfinite(model.main_effect("A2").df).all()
