import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.svm import LinearSVC

from smarterlearn import InputError
from smarterlearn._models import fit_mean, fresh_model, takes_weights

RNG = np.random.default_rng(0)
X, Y = RNG.integers(5, size=(80, 1)), RNG.normal(size=80)


@pytest.mark.parametrize("reseed", [False, True])
@pytest.mark.parametrize("target", [Y, 1 * (Y > 0)])
def test_a_target_encoder_follows_the_seed_without_a_warning(reseed, target):
    def slope(seed):
        model = fresh_model(make_pipeline(TargetEncoder(), Ridge()), lambda: seed, reseed=reseed)
        return model.fit(X, target)[-1].coef_[0]

    assert slope(1) == slope(1) != slope(2)


def test_models_that_cannot_serve_are_refused_in_words():
    with pytest.raises(InputError, match="LinearSVC has no predict_proba"):
        fit_mean(LinearSVC(), X, 1.0 * (Y > 0))
    wrapper = OneVsRestClassifier(LogisticRegression())
    assert not takes_weights(wrapper)
    with pytest.raises(InputError, match="OneVsRestClassifier takes no sample_weight"):
        fit_mean(wrapper, X, 1.0 * (Y > 0), np.ones(80))
