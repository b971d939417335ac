"""An outcome type and a summary that exist only in this file work through every front end."""

import pytest

from smarterlearn import InputError
from smarterlearn._analysis import (
    OUTCOME_TYPES,
    SUMMARIES,
    VALUES,
    OutcomeType,
    Summary,
    ValueRule,
    named,
)
from smarterlearn.report import AnalysisPlan, run_plan

DAYS = OutcomeType(
    "days",
    "Days of a week",
    summaries=("final", "per_day"),
    values=ValueRule("numbers from 0 to 7", lambda values: (values >= 0) & (values <= 7)),
    mean_words="Mean days with",
)


class ShareOfDays(Summary):
    name, label, key = "per_day", "The share of the days", "share of days"
    model = VALUES
    method = "Days were divided by seven."

    def quantity(self, sample, estimand):
        return f"Share of days with {sample.final_name}"

    def by_regime(self, calls):
        shares = {name: {name: 1 / 7} for name in calls.estimand.comparison.groups}
        return named("shares", VALUES.fit(calls).values_.contrast(shares))

    def subgroups(self, calls, **groups):
        raise InputError("Shares of days have no subgroups.")


@pytest.fixture(autouse=True)
def rows(monkeypatch):
    monkeypatch.setitem(OUTCOME_TYPES, "days", DAYS)
    monkeypatch.setitem(SUMMARIES, "per_day", ShareOfDays())


@pytest.fixture
def plan(design):
    outcome = {"name": "Pain", "columns": ["days"], "type": "days", "better": "lower"}
    analyses = [
        {"role": role, "outcome": "Pain", "compare": "all", "summary": summary}
        for role, summary in (("primary", "final"), ("secondary", "per_day"))
    ]
    return AnalysisPlan(design, {"outcome": [outcome], "analysis": analyses})


def test_it_goes_through_a_plan_to_the_report(plan, make_trial, assert_reproduced):
    data = make_trial().assign(days=lambda table: table["Y12"].clip(3, 17) // 2 - 1)
    report = run_plan(plan, data)
    days, shares = (report.estimates[f"{role} 1 groups"] for role in ("primary", "secondary"))
    assert list(shares.estimate) == pytest.approx(list(days.estimate / 7))
    page = report.to_html()
    for words in ("Mean days with Pain", "Share of days with Pain", "Days were divided by seven."):
        assert words in page
    assert_reproduced(report, data=data)


def test_its_values_are_checked(plan, make_trial):
    with pytest.raises(InputError, match="only numbers from 0 to 7, but 'days' holds 9"):
        run_plan(plan, make_trial().assign(days=9))


def test_the_pages_menus_offer_it():
    pytest.importorskip("shiny")
    from smarterlearn.app._analyse._analyses import summary_menu
    from smarterlearn.app._analyse._outcomes import type_menu

    assert type_menu()["days"] == "Days of a week"
    assert summary_menu(DAYS, has_visits=False)["per_day"] == "The share of the days"
