"""What is known of dropouts predicts their outcomes, or the report says that it cannot."""

import numpy as np
import polars as pl

from smarterlearn import SMARTDesign, Stage
from tests.analysis.plans import DESIGN, VISITS, numbers, primary, run, trial

COST = [{"name": "Cost", "columns": ["cost"], "better": "lower"}]
ENRICHED = SMARTDesign(
    [DESIGN.stages[0], Stage("A2", {0: [1, -1], 1: None}, given="R", start=4, enrichment="joined")]
)


def selected(data, column, seed=1):
    """Mostly the high values of one arm, and the low values of the other."""
    chance = np.where((data[column] > data[column].median()) == (data["A1"] == 1), 0.6, 0.05)
    return np.random.default_rng(seed).random(len(data)) < chance


def without(data, rows, *columns):
    return data.assign(**{column: data[column].mask(rows) for column in columns})


def enriched(n):
    data = trial(n)
    return data.assign(joined=((data.index % 4 == 0) & (data["R"] == 0)) * 1)


def assert_close(found, complete):
    assert (abs(found[:, 0] - complete[:, 0]) < 2 * found[:, 1]).all()


def unused(report):
    return [str(w) for w in report.warnings if "cannot help to predict" in str(w)]


def test_subgroups_of_an_average_keep_their_difference_through_gaps():
    data = trial(1000)
    gain = 4 * ((data["A1"] == 1) & (data["sex"] == "F"))
    data = data.assign(**{visit: data[visit] + gain for visit in ("y4", "y8", "y12")})
    missed = np.random.default_rng(1).random((2, 1000)) < 0.35
    gaps = without(without(data, missed[0], "y4"), missed[1], "y8")
    keys = {"summary": "average", "during": [0, 12], "adjust": ["y0"], "subgroups": ["sex"]}
    assert_close(
        *(numbers(run(d, VISITS, **keys).estimates["primary 1 by sex"]) for d in (gaps, data))
    )


def test_an_enriched_average_allows_for_gaps_that_depend_on_baseline():
    data = enriched(1000)
    gaps = without(data, selected(data, "y0"), "y4")
    keys = {"summary": "average", "during": [0, 12]}
    assert_close(*(primary(run(d, VISITS, ENRICHED, **keys)) for d in (gaps, data)))


def test_a_cost_is_predicted_from_visits_after_the_one_analysed():
    data = trial(1000)
    data["cost"] -= 20 * (data["y8"] - data["y0"])
    data["rise"] = data["y8"] - data["y0"] - 1.2 * (data["A1"] == 1)
    lost = without(data, selected(data, "rise"), "y12", "cost")
    reports = (run(d, VISITS, others=COST, cost="Cost", at=4) for d in (lost, data))
    assert_close(*(numbers(report.estimates["primary 1 cost"]) for report in reports))


def test_visits_after_a_hypothetical_event_predict_no_cost():
    data = trial().assign(why=lambda d: np.where(d.index % 5 == 0, "Rescue", None), week=6)
    top = {"flow": {"intercurrent": "why", "intercurrent_time": "week"}}
    keys = {"cost": "Cost", "strategies": {"Rescue": "hypothetical"}}
    rescued = data.assign(y8=data["y8"] + 10 * data["why"].notna() * data["A1"])
    costs = [
        numbers(run(d, VISITS, top=top, others=COST, **keys).estimates["primary 1 cost"])
        for d in (data, rescued)
    ]
    np.testing.assert_allclose(*costs)


def test_an_auxiliary_column_needs_a_time_to_speak_for_early_leavers():
    data, outcome = trial(1000), {"columns": ["y12"]}
    lost = without(data, selected(data, "y0"), "R", "A2", "y12")
    assert "'y0'" in unused(run(lost, outcome, auxiliary=["y0"]))[0]
    visits = [{"name": "Visits", "better": "higher", **VISITS}]
    for placed in ({"top": {"baseline": ["y0"]}}, {"others": visits}):
        report = run(lost, outcome, auxiliary=["y0"], **placed)
        assert not unused(report)
        assert_close(primary(report), primary(run(data, outcome)))


def test_the_known_parts_of_a_total_can_predict_it():
    data, total = trial(600), {"columns": ["y4", "y8", "y12"], "total": True}
    lost = without(data, selected(data, "y8"), "y12")
    assert "'y4', 'y8'" in unused(run(lost, total))[0]
    report = run(lost, total, missing="impute", auxiliary=["y4", "y8", "y12"])
    assert not unused(report)
    assert_close(primary(report), primary(run(data, total)))


def test_an_enriched_trial_says_that_a_late_visit_predicts_nothing():
    data = enriched(240)
    leavers = selected(data, "y8")
    (warning,) = unused(run(without(data, leavers, "y12"), VISITS, ENRICHED))
    assert f"{leavers.sum()} participants" in warning
    assert 'missing = "impute"' in warning
    assert not unused(run(without(data, leavers, "y8", "y12"), VISITS, ENRICHED))


def test_a_treatment_without_any_visit_is_warned_of_and_can_be_imputed():
    data = trial(600)
    lost = without(data, data.index % 3 == 0, "y4", "y8", "y12")
    as_leavers = run(lost, VISITS)
    assert not as_leavers.warnings
    assert_close(primary(as_leavers), primary(run(data, VISITS)))
    # A few who come back make it a gap for all.
    lost.loc[:15, "y12"] = data["y12"]
    (warning,) = run(lost, VISITS).warnings
    assert "nothing from 'y4' to 'y12'" in str(warning)
    imputed = run(lost, VISITS, missing="impute")
    assert not imputed.warnings
    (warning,) = run(lost, VISITS, missing="impute", subgroups=["sex"]).warnings
    assert "concerns the subgroups" in str(warning)
    assert_close(primary(imputed), primary(run(data, VISITS)))
    assert not run(without(data, data.index % 3 == 0, "y4"), VISITS).warnings


def test_a_response_after_a_hypothetical_event_is_warned_of():
    data = trial().assign(why=lambda d: np.where(d.index % 5 == 0, "Rescue", None), week=2)
    top = {"flow": {"intercurrent": "why", "intercurrent_time": "week"}}
    keys = {"top": top, "strategies": {"Rescue": "hypothetical"}}
    warning = run(data, VISITS, **keys).warnings[0]
    assert "For 48 participants, 'Rescue' came before" in str(warning)
    assert not run(without(data, data["why"].notna(), "R", "A2"), VISITS, **keys).warnings
    assert not run(data.assign(week=6), VISITS, **keys).warnings


def test_the_script_takes_a_polars_table(assert_reproduced):
    data = trial()[["A1", "R", "A2", *VISITS["columns"]]]
    table = pl.DataFrame({column: data[column].to_numpy() for column in data})
    assert_reproduced(run(table, VISITS, summary="change", during=[4, 12]), data=table)
