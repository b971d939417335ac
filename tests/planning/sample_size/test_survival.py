"""Sizes for the weighted log-rank test."""

import pytest

from smarterlearn import InputError, SMARTDesign, planning

USUAL = SMARTDesign.nonresponders_rerandomized()


def test_sizes_for_survival():
    aim = {"event_probability": 0.56, "hazard_ratio": 0.55}
    assert planning.size_survival(USUAL, 0.4, power=0.8, **aim).n == 251
    assert planning.size_survival(USUAL, power=0.8, **aim).n == 314
    assert planning.size_survival(USUAL, 0.4, n=251, **aim).power == pytest.approx(0.8, abs=1e-3)
    found = planning.size_survival(USUAL, 0.4, event_probability=0.56, n=251, power=0.8)
    assert found.effect == pytest.approx(0.55, abs=1e-3)
    for design, settings, message in [
        (USUAL, {"regimes": ("(1, 1)", "(1, -1)")}, "start alike"),
        (SMARTDesign(USUAL.stages, cluster="site"), {}, "clusters"),
        (USUAL, {"hazard_ratio": 1}, "other than 1"),
        (USUAL, {"event_probability": 56}, "event_probability"),
    ]:
        with pytest.raises(InputError, match=message):
            planning.size_survival(design, 0.4, power=0.8, **aim | settings)
