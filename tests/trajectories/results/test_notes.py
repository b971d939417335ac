"""What a result says of the model behind it."""

import pytest

from tests.trajectories.helpers import fit, make_table

FREE = {"trajectory": "saturated", "covariates": []}


@pytest.mark.parametrize(
    ("settings", "shape", "adjusted"),
    [
        ({}, "straight lines, joined at time 2.", "Adjusted for 'x'."),
        (FREE, "no assumed shape", "Unadjusted for covariates."),
        (
            {"trajectory": "spline", "correlation": "ar1"},
            "splines of degree 2",
            "first visit enters",
        ),
        ({"formula": "time * A1 * x"}, "the formula 'time * A1 * x'", "Adjusted for 'x'."),
        ({**FREE, "propensity": {"A2": "z"}}, "saturated", "Adjusted for 'z', through"),
    ],
)
def test_every_result_names_its_shape_and_adjustment(settings, shape, adjusted):
    model = fit(make_table(), **settings)
    for result in (
        model.coefficients_,
        model.auc().pairwise(),
        model.effect_size(),
        model.main_effect(),
    ):
        assert shape in repr(result)
        assert adjusted in repr(result)


def test_only_what_moved_the_fit_counts_as_adjustment():
    table = make_table().assign(z=1.0)
    assert "Unadjusted for covariates." in repr(fit(table, **FREE, propensity={"A2": "z"}).mean())
    assert "first visit" not in repr(fit(make_table(), correlation="ar1", rho=0).mean())
