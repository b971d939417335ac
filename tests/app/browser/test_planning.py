"""The planning tabs in a real browser."""

import re
import runpy
import urllib.error
import urllib.request

import pytest
from matplotlib.image import imread

from smarterlearn import SMARTDesign, planning
from smarterlearn.io import design_to_toml, read_design
from tests.app.browser.helpers import expect, open_tab, save, upload

TABS = ["design", "size", "allocation", "enrichment", "takeaway"]


def test_it_opens_on_the_weight_loss_example_solved(page):
    open_tab(page, "allocation")
    best = page.locator("#probabilities td:nth-child(4)")
    expect(best).to_have_text(["0.56", "0.44", "0.52", "0.48", "0.56", "0.44"])
    expect(page.locator("#allocation_n")).to_have_text("243")
    expect(page.locator("#balanced_efficiency")).to_have_text("0.98")


def test_a_row_of_table_4_on_the_page_in_the_file_and_in_python(page, tmp_path):
    """Morciano and Moerbeek (2021): rates 0.25 and 0.40, both costs 300, weights 7:1:1:1.

    The paper prints 0.51, 0.71, 0.71, N = 152 and efficiency 0.87. Its objective has its minimum at
    0.5075, 0.7068 and 0.7047, where the budget pays for 151.6 people, so for 151.
    """
    page.get_by_label("Response rate").nth(0).fill("0.25")
    page.get_by_label("Response rate").nth(1).fill("0.40")
    open_tab(page, "allocation")
    for label, cost in [
        ("PHY at stage 1", 300),
        ("PHY at stage 2", 300),
        ("NUT + PHY at stage 2", 600),
    ]:
        page.get_by_label(label, exact=True).fill(str(cost))
    page.get_by_label("(PHY, NUT) against (NUT, PHY)").fill("7")
    best = page.locator("#probabilities td:nth-child(4)")
    expect(best).to_have_text(["0.51", "0.49", "0.71", "0.29", "0.70", "0.30"])
    expect(page.locator("#allocation_n")).to_have_text("151")
    expect(page.locator("#balanced_efficiency")).to_have_text("0.87")
    page.get_by_label("NUT for non-responders after PHY").fill("0.71")
    page.get_by_label("PHY for non-responders after NUT").fill("0.71")
    expect(page.locator("#own_efficiency")).to_have_text("1.00")

    open_tab(page, "enrichment")
    page.locator("#enrichment_form").get_by_label("The best, from the Allocation tab").check()
    open_tab(page, "size")
    page.get_by_label("Binary: success or failure").check()
    expect(page.locator("#size_result")).to_contain_text("success probability")
    open_tab(page, "takeaway")
    expect(page.locator("#python")).to_contain_text("base_rate")
    made = runpy.run_path(str(save(page, "#save_python", tmp_path)))
    assert made["allocation"].n == 151
    assert read_design(save(page, "#save_design", tmp_path)) == made["design"]
    assert read_design(save(page, "#save_best", tmp_path)) == made["allocation"].design
    assert made["enrichment"].design == made["allocation"].design
    assert made["size"].protocol() in save(page, "#save_protocol", tmp_path).read_text("utf-8")
    open_tab(page, "enrichment")
    expect(page.locator("#enrichment_n")).to_have_text(str(made["enrichment"].n))
    expect(page.locator("#enrichment_m")).to_have_text(str(made["enrichment"].m))
    open_tab(page, "size")
    expect(page.locator("#size_n")).to_have_text(str(made["size"].n))


def test_a_bad_value_shows_beside_its_field_and_removes_the_result(page):
    open_tab(page, "allocation")
    for typed, message in [("-5", "above 0"), ("3", "pay for one participant"), ("", "a number")]:
        page.fill("#budget", typed)
        expect(page.locator("#budget-error")).to_contain_text(message)
        expect(page.locator("#budget")).to_have_attribute("aria-invalid", "true")
        expect(page.locator("#allocation_n")).to_have_count(0)
    page.locator("#allocation_result").get_by_role("link", name="Budget").click()
    expect(page.locator("#budget")).to_be_focused()
    page.fill("#budget", "200000")
    expect(page.locator("#allocation_n")).to_have_text("486")
    expect(page.locator("#budget-error")).to_be_empty()

    open_tab(page, "design")
    page.fill("#a_rate", "25")
    page.fill("#b_name", "PHY")
    expect(page.locator("#a_rate-error")).to_contain_text("For 25%, enter 0.25")
    expect(page.locator("#b_name-error")).to_contain_text("different names")
    expect(page.locator("#design_result")).to_contain_text("Response rate (arm 1)")
    expect(page.locator("#design_result img")).to_have_count(0)
    # The hidden tab's old result is faded before the tab can be opened.
    expect(page.locator("#allocation_result")).to_have_class(re.compile("recalculating"))
    open_tab(page, "allocation")
    expect(page.locator("#allocation_result")).to_contain_text("Complete the Design tab")
    expect(page.locator("#allocation_n")).to_have_count(0)


def test_a_problem_leads_to_its_field_inside_a_folded_group(page):
    open_tab(page, "allocation")
    field, fold = (
        page.get_by_label("(PHY, NUT) against (PHY, NUT + PHY)"),
        page.get_by_text("start alike"),
    )
    fold.click()
    field.fill("-1")
    fold.click()
    page.locator("#allocation_result").get_by_role("link").press("Enter")
    expect(field).to_be_focused()


def test_a_form_is_not_redrawn_for_a_new_response_rate(page):
    open_tab(page, "allocation")
    budget = page.locator("#budget").element_handle()
    open_tab(page, "design")
    page.fill("#a_rate", "0.25")
    page.fill("#b_rate", "0.40")
    open_tab(page, "allocation")
    expect(page.locator("#allocation_n")).to_have_text("249")
    assert budget.evaluate("field => field.isConnected")


def test_names_stay_text_and_renaming_keeps_what_was_typed(page, tmp_path):
    name = """<b>&"it's" $x$\\"""
    open_tab(page, "allocation")
    page.get_by_label("PHY at stage 1").fill("75")
    page.get_by_label("PHY at stage 2", exact=True).fill("75")
    page.get_by_label("NUT + PHY at stage 2").fill("75")
    open_tab(page, "design")
    page.fill("#a_name", name)
    for tab in TABS:
        open_tab(page, tab)
        expect(page.locator(f"#{tab}_result")).to_contain_text(name)
    expect(page.locator("main b")).to_have_count(0)
    expect(page.get_by_label(f"{name} at stage 1")).to_have_value("75")
    made = runpy.run_path(str(save(page, "#save_python", tmp_path)))
    assert list(made["design"].stages[0].options) == [name, "NUT"]
    assert read_design(save(page, "#save_design", tmp_path)) == made["design"]


def test_design_files_load_or_say_why_not(page):
    page.get_by_label("As in a design file").check()
    error = page.locator("#design_file-error")
    expect(error).to_have_text("Choose a file.")
    for contents, message in [(b"#" * 2_000_000, "limit of 100 kB"), (b"\xff\xfe\x00", "not text")]:
        upload(page, "#design_file", contents)
        expect(error).to_contain_text(message)
    design = SMARTDesign.nonresponders_rerandomized(["x", "y", "z"], ["u", "v"])
    upload(page, "#design_file", design_to_toml(design).encode())
    expect(page.locator("#regimes tbody tr")).to_have_count(6)
    expect(error).to_be_empty()
    page.get_by_label("Response rate to z").fill("0.1")
    open_tab(page, "size")
    size = planning.size_regimes(design, {"x": 0.5, "y": 0.5, "z": 0.1}, effect=0.5, power=0.8)
    expect(page.locator("#size_n")).to_have_text(str(size.n))


def test_the_keyboard_reaches_tabs_fields_and_choices(page):
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#size_n")).to_be_visible()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#allocation_n")).to_have_text("243")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#total")).to_be_visible()
    page.keyboard.press("Tab")
    page.keyboard.type("120")
    expect(page.locator("#allocation_n")).to_have_text("120")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#python")).to_contain_text("n=120")
    page.keyboard.press("Tab")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    assert download.value.suggested_filename == "design.toml"


def test_a_narrow_window_needs_no_sideways_scrolling_and_every_field_has_help(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_label("Responders and non-responders").check()
    open_tab(page, "allocation")
    page.locator("#allocation_form").get_by_label("The number of participants").check()
    open_tab(page, "design")
    page.fill("#a_name", "Cognitive behavioural therapy with weekly telephone coaching")
    for tab in TABS:
        open_tab(page, tab)
        expect(page.locator(f"#{tab}_result")).to_contain_text("coaching")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    described = page.evaluate(
        """[...document.querySelectorAll("main input, main select")].map((control) => {
            const ids = control.closest("[aria-describedby]").getAttribute("aria-describedby");
            const help = document.getElementById(ids.split(" ")[1]);
            return [control.labels[0].textContent, help.textContent];
        })"""
    )
    assert len(described) > 80
    assert all(label.strip() and hint.strip() for label, hint in described)


def test_a_figure_saves_as_a_drawing_and_as_a_picture(page, tmp_path):
    assert "<svg" in save(page, "#save_design_svg", tmp_path).read_text("utf-8")
    picture = imread(save(page, "#save_design_png", tmp_path))
    assert picture.shape[1] > 1500
    assert picture[..., :3].min() < 0.3


def test_the_server_takes_no_uploads_of_its_own(address):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="405") as error:
        direct.open(f"{address}session/any/upload/1", data=b"x")
    error.value.close()
