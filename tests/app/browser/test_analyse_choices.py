"""In a real browser, the Analyse tab keeps what was entered and says what it understood."""

import tomllib

import numpy as np
import pytest

from smarterlearn import SMARTDesign, planning
from smarterlearn.datasets import make_survival
from smarterlearn.report import AnalysisPlan, run_plan
from tests.app.browser.helpers import choose, expect, field, message_at, open_tab, upload

DESIGN = SMARTDesign.nonresponders_rerandomized()
CONFIRM = "are the protocol's"


@pytest.fixture(scope="module")
def data():
    X, y = planning.simulate_trial(DESIGN, 0.4, 150, random_state=0)
    return X.assign(Y=(y + 10).round(2))


@pytest.fixture(scope="module")
def survival():
    trial = make_survival(150, random_state=0)
    time, event = trial.y.columns
    names = {time: "time", event: "event", trial.decision_times["A2"]: "decided"}
    return trial.data.rename(columns=names)[["A1", "R", "decided", "A2", "time", "event"]]


def start(page, contents, name="trial.csv"):
    open_tab(page, "analyse")
    if not isinstance(contents, bytes):
        contents = contents.to_csv(index=False)
    upload(page, "#data_file", contents, name)
    page.get_by_label("Higher values").check()


def plan_with(page, text):
    """The plan's settings, once its file holds this text."""
    expect(page.locator("#plan_text")).to_contain_text(text)
    return tomllib.loads(page.locator("#plan_text").text_content())


def effect(settings, data, design=DESIGN):
    return run_plan(AnalysisPlan(design, settings), data).estimates["primary 1"].estimate.iloc[0]


def answer_about_deaths(page, survival, path, dead, alive):
    """Say that the dead had the event. The effect is then that of the plain table."""
    start(page, path.read_bytes(), path.name)
    page.get_by_label("Time to an event").check()
    choose(page, "Time column", "time")
    choose(page, "Event column", "event")
    choose(page, "Time of the decision on A2", "decided")
    question, deaths = "Which value of event is the event?", survival["event"].sum()
    expect(message_at(page, question)).to_contain_text("Choose the value")
    expect(field(page, question)).to_contain_text(f"{alive} ({150 - deaths})")
    page.get_by_label(f"{dead} ({deaths})").check()
    settings = plan_with(page, "event_value")
    design = make_survival(20, random_state=0).design
    design = SMARTDesign([type(s)(s.treatment, s.options, given=s.given) for s in design.stages])
    found = effect(settings, path, design)
    del settings["outcome"][0]["event_value"]
    assert found == pytest.approx(effect(settings, survival, design))


def test_a_labelled_event_column_brings_a_question(page, survival, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path, labels = tmp_path / "trial.sav", {"event": {0: "Dead", 1: "Alive"}}
    coded = survival.assign(event=1 - survival["event"].astype(int))
    pyreadstat.write_sav(coded, str(path), variable_value_labels=labels)
    answer_about_deaths(page, survival, path, "Dead, coded 0", "Alive, coded 1")


def test_an_event_column_of_words_brings_a_menu_of_them(page, survival, tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "trial.xlsx"
    survival.assign(event=np.where(survival["event"], "Dead", "Alive")).to_excel(path, index=False)
    answer_about_deaths(page, survival, path, "Dead", "Alive")


def test_a_binary_outcome_in_words_or_in_other_codes_brings_that_menu(page, data, tmp_path):
    well = data["Y"] > 10.3
    codes = {"words": ("Remitted", "Not remitted"), "numbers": (1, 2), "answers": ("Yes", "No")}
    trial = data.assign(**{column: np.where(well, *pair) for column, pair in codes.items()})
    trial.to_csv(tmp_path / "trial.csv", index=False)
    start(page, trial)
    for column, (yes, _) in codes.items():
        choose(page, "Column", column)
        question = f"Which value of {column} is the event?"
        expect(message_at(page, question)).to_contain_text("Choose the value")
        field(page, question).get_by_label(f"{yes} ({well.sum()})", exact=True).check()
        found = effect(plan_with(page, f'["{column}"]'), tmp_path / "trial.csv")
        assert found == pytest.approx(well.groupby(data["A1"]).mean().diff().iloc[-1])


def test_a_changed_diagram_keeps_the_comparison_and_is_confirmed_again(page, data):
    start(page, data.assign(A2=[1, -1] * 75))
    choose(page, "Second treatment depends on", "R")
    expect(page.get_by_label("A2 = 1 if R = 1")).to_be_visible()
    page.get_by_label("The options of A2").check()
    page.get_by_label(CONFIRM).check()
    expect(page.locator("#report_result")).to_contain_text("Everything is ready")
    page.get_by_label("A2 = 1 if R = 1").fill("0")
    page.get_by_label("A2 = -1 if R = 1").fill("0")
    expect(page.locator("#report_result")).to_contain_text("Tick this")
    expect(page.get_by_label(CONFIRM)).not_to_be_checked()
    expect(page.get_by_label("The options of A2")).to_be_checked()
    assert plan_with(page, "primary")["analysis"][0]["compare"] == {"stage": "A2"}


def test_the_primary_outcome_stays_when_another_is_added(page, data):
    start(page, data.assign(second=data["Y"] * 2, third=data["Y"] * 3))
    for count, column in ((2, "second"), (3, "third")):
        choose(page, "Number of outcomes", str(count))
        outcome = page.get_by_role("group", name=f"Outcome {count}", exact=True)
        outcome.get_by_label("Column", exact=True).select_option(label=column)
        outcome.get_by_label("Lower values").check()
        if count == 2:
            page.get_by_label("Outcome", exact=True).select_option(label="2. second")
    primary, *others = plan_with(page, 'outcome = "third"')["analysis"]
    assert (primary["role"], primary["outcome"], len(others)) == ("primary", "second", 2)


def test_a_likely_missing_code_leads_to_its_field_and_stays_for_another_file(page, data):
    coded = data.assign(Y=data["Y"].mask(data.index % 15 == 0, -99))
    start(page, coded)
    notice = page.locator("#analyse_result .notice")
    expect(notice).to_contain_text("holds -99 in 10 of its rows")
    notice.get_by_role("link").click()
    page.keyboard.type("-99")
    expect(notice).to_have_count(0)
    upload(page, "#data_file", coded.to_csv(index=False), "trial, final.csv")
    expect(page.locator("#analyse_result h2")).to_have_text("trial, final.csv")
    expect(page.locator("#first_rows")).not_to_contain_text("-99")
    assert plan_with(page, "missing = [-99]")["read"] == {"missing": [-99]}


def test_a_loaded_plan_settles_the_missing_codes_of_the_preview_too(page, data):
    start(page, data.assign(Y=[-99, -77, *data["Y"][2:]]))
    page.get_by_text("How to read the file").click()
    codes = page.get_by_label("Codes for a missing value")
    codes.fill("-77")
    settings = plan_with(page, "missing = [-77]") | {"read": {"missing": [-99]}}
    page.get_by_label("Load a plan file").check()
    upload(page, "#plan_file", AnalysisPlan(DESIGN, settings).to_toml())
    expect(codes).to_be_disabled()
    expect(codes).to_have_value("-99")
    expect(page.locator("#first_rows")).to_contain_text("-77")
    expect(page.locator("#first_rows")).not_to_contain_text("-99")
    expect(page.locator("#analyse_result .set-aside")).to_contain_text("“-77” does not apply")
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#analyse_result .set-aside")).to_be_hidden()
    page.get_by_label("Fill it in below").check()
    expect(codes).to_have_value("-77")


def test_a_row_for_each_visit_leads_to_the_participant_column(page, data):
    long = data.assign(id=data.index + 1).loc[data.index.repeat(2)].assign(week=[4, 12] * 150)
    start(page, long.assign(Y=long["Y"] + long["week"]))
    notice = page.locator("#analyse_result .notice")
    expect(notice).to_contain_text("150 people in 300 rows")
    notice.get_by_role("link").click()
    expect(page.get_by_label("Participant column")).to_be_focused()
    choose(page, "Participant column", "id")
    choose(page, "Visit column", "week")
    field(page, "Measured at each visit").get_by_label("Y").check()
    expect(page.locator("#analyse_result")).to_contain_text("150 rows")
    expect(notice).to_have_count(0)


def test_a_missing_decision_time_or_start_is_asked_for_at_its_field(page, survival, data):
    start(page, survival)
    page.get_by_label("Time to an event").check()
    decision, stage_start = "Time of the decision on A2", "Start of the second stage"
    expect(message_at(page, decision)).to_contain_text(
        f"Choose a column, or enter the “{stage_start}”"
    )
    upload(page, "#data_file", data.rename(columns={"Y": "Y8"}).assign(Y4=1).to_csv(index=False))
    page.get_by_label("Measured at several visits").check()
    for week in (4, 8):
        field(page, "Column of each visit").get_by_label(f"Y{week}").check()
        page.get_by_label(f"Time of Y{week}").fill(str(week))
    expect(message_at(page, stage_start)).to_contain_text("Enter this time")
    page.get_by_label(stage_start, exact=True).fill("4")
    expect(message_at(page, stage_start)).to_be_empty()
    assert plan_with(page, "times")["outcome"][0]["times"] == [4, 8]
