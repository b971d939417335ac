"""The Analyse tab in a real browser, from a file to a Word report."""

import tomllib
import urllib.error
import urllib.request
import zipfile

import pytest

from smarterlearn.datasets import make_autism
from smarterlearn.io import design_to_toml
from smarterlearn.report import read_plan, run_plan
from tests.app.browser.helpers import (
    choose,
    expect,
    field,
    message_at,
    open_tab,
    save,
    tick,
    upload,
)

docx = pytest.importorskip("docx", reason="the export extra is not installed")
NAME = "<b>&$x$_%"


@pytest.fixture
def tab(page):
    open_tab(page, "analyse")
    return page.locator(".tab-pane[data-value=analyse]")


def run(tab):
    expect(tab.locator("#report_result:not(.recalculating)")).to_contain_text("Everything is ready")
    tab.get_by_role("button", name="Run").click()
    expect(tab.locator("progress")).to_be_visible()


def stored(folder):
    """All but the folder that Shiny makes for its own uploads, which stays empty."""
    return [path for path in folder.rglob("*") if not path.name.startswith("fileupload-")]


def words(path):
    document = docx.Document(path)
    cells = (cell for table in document.tables for row in table.rows for cell in row.cells)
    text = "\n".join(part.text for part in (*document.paragraphs, *cells))
    return text.replace("\N{MINUS SIGN}", "-")


def test_an_export_becomes_a_word_report_and_leaves_nothing_behind(page, tab, tmp_path, scratch):
    data = make_autism(n=120, random_state=0).data[["age", "Y0", "A1", "R", "A2", "Y36"]].round(3)
    upload(tab, "#data_file", data.to_csv(index=False, sep=";", decimal=","), "our trial.csv")
    expect(tab.locator("#first_rows tbody tr")).to_have_count(6)
    expect(tab.locator("#trial_result img")).to_be_visible()
    expect(tab.locator("#report_result")).to_contain_text("Still to do")
    expect(message_at(page, "Which is better?")).to_have_class("field-error to-do")
    tab.get_by_role("button", name="Run").click()
    expect(message_at(page, "Which is better?")).to_have_class("field-error")
    expect(tab.locator("[id^=confirmed][id$=error]")).to_contain_text("Tick this")

    tab.get_by_label("are the protocol's").check()
    tab.get_by_label("Higher values").check()
    choose(page, "Its value at baseline", "None, or do not adjust for it")
    tab.get_by_label("A1 = 1", exact=True).fill(NAME)
    tick(page, "Subgroups", "Y36")
    expect(message_at(page, "Subgroups")).to_contain_text("'Y36' cannot make subgroups")
    field(page, "Subgroups").get_by_label("Y36").uncheck()
    tick(page, "Subgroups", "age")
    expect(tab.locator("#plan_text")).to_contain_text('subgroups = ["age"]')
    run(tab)
    page.click("a[data-value=size]")  # The page answers while the plan runs.
    expect(page.locator("#size_n")).to_be_visible()
    page.click("a[data-value=analyse]")

    effect = data.groupby("A1")["Y36"].mean().diff().iloc[-1]
    shown = f"The difference is {effect:.1f}"
    report = page.frame_locator("#report").locator("body")
    expect(report).to_contain_text(shown)
    expect(report).to_contain_text(NAME)
    expect(report.locator("b")).to_have_count(0)
    text = words(save(page, "#save_analysis_report_docx", tmp_path))
    assert shown in text
    assert NAME in text
    with zipfile.ZipFile(save(page, "#save_analysis_paper_zip", tmp_path)) as archive:
        archive.extractall(tmp_path / "paper")
    assert list((tmp_path / "paper/tables").glob("*.tex"))
    again = run_plan(read_plan(tmp_path / "paper/plan.toml"), data)
    assert again.estimates["primary 1"].estimate.iloc[0] == pytest.approx(effect)
    tab.get_by_text("Each figure").click()
    assert save(page, ".figures a[download$=png] >> nth=0", tmp_path).read_bytes()[1:4] == b"PNG"

    link = page.locator("#save_analysis_report_docx").evaluate("a => a.href")
    tab.get_by_label("Lower values").check()
    expect(tab.locator("#report_result")).to_contain_text("have changed")
    expect(page.locator("#report")).to_have_count(0)
    assert stored(scratch) == []
    page.close()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="404") as gone:  # noqa: PT012
        for _ in range(1000):  # The server hears of the closing a moment later.
            direct.open(link).close()
    gone.value.close()


def test_a_wrong_file_and_an_oversized_one_are_explained_at_the_field(tab, tmp_path):
    error = tab.locator("#data_file-error")
    upload(tab, "#data_file", b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 4, "scan.png")
    expect(error).to_contain_text("scan.png")
    assert "smarterlearn-" not in error.inner_text()
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(50_000_001)
    tab.locator("#data_file").set_input_files(tmp_path / "huge.csv")
    expect(error).to_contain_text("over the limit of 50 MB")
    upload(tab, "#data_file", "a,b\n1,2\n3,4\n", "notes.csv")
    expect(error).to_be_empty()
    expect(tab.locator("#trial_result")).to_contain_text("Choose a column")
    with tab.page.expect_file_chooser():
        tab.locator("#data_file").click()
    expect(tab.locator(".file-name").first).to_have_text("notes.csv")


def test_files_of_a_design_and_a_plan_run_and_a_fault_in_the_data_finds_its_field(tab):
    trial = make_autism(n=80, random_state=1)
    upload(tab, "#data_file", trial.data.to_csv(index=False), "trial.csv")
    tab.get_by_label("Load a design file").check()
    upload(tab, "#trial_file", design_to_toml(trial.design))
    tab.get_by_label("Load a plan file").check()
    plan = """version = 1
    [[outcome]]
    name = "Words"
    columns = ["Y63"]
    better = "higher"
    [[analysis]]
    role = "primary"
    outcome = "Words"
    compare = "all"
    """
    upload(tab, "#plan_file", plan.replace("better", "beter"))
    expect(tab.locator("#plan_file-error")).to_contain_text("Did you mean 'better'")
    upload(tab, "#plan_file", plan)
    run(tab)
    expect(tab.locator("#plan_file-error")).to_contain_text("Y63")


def test_a_run_of_the_example_can_be_stopped_and_fits_a_narrow_window(page, tab, scratch):
    page.set_viewport_size({"width": 360, "height": 740})
    tab.get_by_label("Take an example").check()
    run(tab)
    tab.get_by_role("button", name="Stop").click()
    expect(tab.locator("#report_result")).to_contain_text("Everything is ready")
    assert stored(scratch) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_adhd_trial_goes_from_its_bare_file_to_word(page, tab, shared, tmp_path):
    tab.locator("#data_file").set_input_files(shared / "data/adhd_2023.csv")
    tab.get_by_label("Start of the second stage").fill("2")
    tab.get_by_label("are the protocol's").check()
    tab.get_by_label("Measured at several visits").check()
    for column, time in (("Y0", "0"), ("Y1", "2"), ("Y2", "8")):
        tab.get_by_label(f"Time of {column}").fill(time)
    tab.get_by_label("Higher values").check()
    expect(tab.locator("#plan_text")).to_contain_text('adjust = ["Y0"]')
    choose(page, "Its value at baseline", "None, or do not adjust for it")
    tick(page, "Subgroups", "priormed")
    expect(tab.locator("#plan_text")).to_contain_text('subgroups = ["priormed"]')
    run(tab)
    text = words(save(page, "#save_analysis_report_docx", tmp_path))
    assert "2.16" in text
    assert "2.13" in text
    plan = tomllib.loads(save(page, "#save_analysis_plan_toml", tmp_path).read_text("utf-8"))
    assert plan["outcome"][0]["times"] == [0, 2, 8]
