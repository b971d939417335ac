"""Which value a response rate is for, and what every planning function refuses."""

import pytest

from smarterlearn import InputError, SMARTDesign, Stage, planning
from smarterlearn.cli import main
from smarterlearn.io import write_design

USUAL = SMARTDesign.nonresponders_rerandomized()
COSTS = {"A1": {1: 90, -1: 20}, "A2": {1: 5, -1: 50}}
SHARED = {"variance_ratio": 1, "effect": 0.4, "power": 0.8}


def coded(responder, other):
    second = Stage("A2", {other: [1, -1], responder: None}, given="relapsed")
    return SMARTDesign([Stage("A1", [1, -1]), second])


@pytest.mark.parametrize(("responder", "other"), [(0, 1), ("no", "yes"), (2, 1)])
@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (planning.size_regimes, {"effect": 0.4, "power": 0.8}),
        (planning.size_main_effect, {"stage": "A2", "effect": 0.4, "power": 0.8}),
        (planning.size_global_test, {"effect": 0.4, "power": 0.8}),
        (planning.size_best_regime, {"effect": 0.4, "power": 0.8}),
        (planning.size_pilot, {"per_path": 2, "probability": 0.8}),
        (planning.size_survival, {"hazard_ratio": 0.6, "event_probability": 0.5, "power": 0.8}),
        (planning.optimal_allocation, {"budget": 1e5, "costs": COSTS, "robust": {1: (0.1, 0.4)}}),
        (planning.plan_enrichment, {"completion": 0.7, **SHARED}),
        (planning.plan_rescue, {"n": 400, "followed": 99, "dropouts": 9, **SHARED}),
        (
            planning.cheapest_enrichment,
            {"costs": COSTS, "enrichment_cost": 9, "completion": 0.7, **SHARED},
        ),
    ],
)
def test_every_plan_names_the_value_and_takes_another(function, settings, responder, other):
    rates = {1: 0.2, -1: 0.3}
    usual = function(USUAL, rates, **settings)
    found = function(coded(responder, other), rates, response_value=responder, **settings)
    assert (found.n, getattr(found, "m", 0)) == (usual.n, getattr(usual, "m", 0))
    assert "chance that R = 1." in usual.protocol()
    assert f"chance that relapsed = {responder}." in found.protocol()


def test_simulated_trials_and_pilots_use_the_same_value():
    design = coded("no", "yes")
    X, y = planning.simulate_trial(design, 0.1, 2000, response_value="no", random_state=0)
    pilot = planning.estimate_from_pilot(design, X, y, response_value="no")
    assert pilot.response_rates == pytest.approx({1: 0.1, -1: 0.1}, abs=0.03)
    assert "relapsed = no" in pilot.protocol()


def test_the_command_says_whom_a_rate_is_for(tmp_path, capsys):
    write_design(coded(0, 1), tmp_path / "trial.toml")
    words = ["plan", "size", "--design", str(tmp_path / "trial.toml"), "--effect", "0.4"]
    main([*words, "--response-rate", "0.1"])
    said = " ".join(capsys.readouterr().out.split())
    assert "216 participants" in said
    assert "relapsed = 1; only these people are randomized again" in said
    main([*words, "--response-rate", "0.1", "--response-value", "0"])
    assert "373 participants" in capsys.readouterr().out
    assert main([*words, "--response-rate", "0.1", "--response-value", "yes"]) != 0


def test_a_confidence_level_or_an_observational_stage_is_refused():
    with pytest.raises(InputError, match="alpha"):
        planning.size_global_test(USUAL, 0.4, effect=0.3, n=50, alpha=0.95)
    chosen = SMARTDesign([Stage("A1", [1, -1], observational=True)])
    with pytest.raises(InputError, match="A1"):
        planning.size_main_effect(chosen, effect=0.3, power=0.8)
