"""In a real browser, the planning tabs keep what was entered and say what they understood."""

import re
import runpy

from smarterlearn import SMARTDesign, Stage
from smarterlearn.io import design_to_toml, read_design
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


def run_script(page, folder, holding):
    open_tab(page, "takeaway")
    expect(page.locator("#python")).to_contain_text(holding)
    return runpy.run_path(str(save(page, "#save_python", folder)))


def load(page, design):
    page.get_by_label("As in a design file").check()
    upload(page, "#design_file", design_to_toml(design))


def column(page, table, number):
    return page.locator(f"#{table} td:nth-child({number})")


def test_the_script_for_a_size_with_the_best_probabilities_runs(page, tmp_path):
    open_tab(page, "size")
    tick(page, "Randomization probabilities", "The best, from the Allocation tab")
    made = run_script(page, tmp_path, "allocation.design")
    open_tab(page, "size")
    expect(page.locator("#size_n")).to_have_text(str(made["size"].n))


def test_clusters_with_looks_are_whole_in_the_script_and_named_in_the_design(page, tmp_path):
    open_tab(page, "size")
    tick(page, "Who is randomized?", "Clusters")
    page.get_by_label("Yes, at interim looks").check()
    expect(page.locator("#size_clusters")).to_have_text("42")
    expect(page.locator("#size_n")).to_have_text("420")
    made = run_script(page, tmp_path, "inflation")
    assert (made["largest"], made["clusters"]) == (420, 42)
    for button in ("#save_design", "#save_best"):
        assert read_design(save(page, button, tmp_path)).cluster == "cluster"


def test_each_cost_stays_with_its_treatment(page, tmp_path):
    costs = {"PHY at stage 1": 60, "NUT at stage 1": 410, "PHY at stage 2": 70}
    costs |= {"NUT at stage 2": 420, "NUT + PHY at stage 2": 480}
    open_tab(page, "allocation")
    for label, cost in costs.items():
        page.get_by_label(label, exact=True).fill(str(cost))
    open_tab(page, "design")
    page.fill("#a_name", "NUT")
    expect(page.locator("#b_name-error")).to_contain_text("different names")
    page.fill("#b_name", "PHY")
    expect(page.locator("#b_yes1")).to_have_value("PHY")
    open_tab(page, "allocation")
    expect(page.locator("[id^=cost_]:is(input)").first).to_have_value("410")
    open_tab(page, "design")
    page.fill("#b_name", "Walk")
    expect(page.locator("#a_no2")).to_have_value("NUT + Walk")
    open_tab(page, "allocation")
    for label, cost in costs.items():
        expect(page.get_by_label(label.replace("PHY", "Walk"), exact=True)).to_have_value(str(cost))
    expect(page.locator("#allocation_result")).to_contain_text("Walk")
    expect(page.locator(".set-aside")).to_have_count(0)
    open_tab(page, "takeaway")
    expect(page.locator("#python")).to_contain_text("'A1': {'NUT': 410, 'Walk': 60}")


def test_a_loaded_design_with_clusters_asks_for_their_figures(page):
    load(
        page, SMARTDesign.nonresponders_rerandomized(["PHY", "NUT"], ["PHY", "NUT"], cluster="ward")
    )
    expect(page.get_by_label("Response rate to NUT")).to_be_visible()
    open_tab(page, "allocation")
    for label, figure in (("Intraclass correlation", "0.1"), ("Cost of a cluster", "900")):
        expect(message_at(page, label)).to_have_text("Enter a number.")
        expect(page.locator("#allocation_n")).to_have_count(0)
        field(page, label).locator("input").fill(figure)
    expect(page.locator("#allocation_clusters")).to_be_visible()


def test_survival_allows_for_dropout_and_says_that_it_cannot_for_clusters(page):
    open_tab(page, "size")
    page.fill("#size_dropout", "0.1")
    tick(page, "Who is randomized?", "Clusters")
    page.get_by_label("Compare two regimes' survival").check()
    expect(message_at(page, "Who is randomized?")).to_contain_text("does not allow for clusters")
    tick(page, "Who is randomized?", "Individuals")
    expect(page.locator("#size_result .notice")).to_contain_text("falls from 60% to 54%")


def test_a_maximin_allocation_shows_the_range_of_its_cost(page, tmp_path):
    open_tab(page, "allocation")
    page.get_by_label("Allow for error").check()
    allocation = run_script(page, tmp_path, "robust")["allocation"]
    low, high = allocation.total_cost_range
    open_tab(page, "allocation")
    words = f"{allocation.total_cost:,.0f}.* from {low:,.0f} to {high:,.0f}.* over the budget"
    expect(page.locator("#total_cost")).to_contain_text(re.compile(words))


def test_each_look_has_its_participants_or_events(page):
    open_tab(page, "size")
    page.get_by_label("Yes, at interim looks").check()
    expect(page.locator("#boundaries th").nth(2)).to_have_text("Participants")
    n = int(page.locator("#size_n").inner_text())
    expect(column(page, "boundaries", 3)).to_have_text([str(-(-n * k // 3)) for k in (1, 2, 3)])
    page.get_by_label("Compare two regimes' survival").check()
    expect(page.locator("#boundaries th").nth(3)).to_have_text("Events")
    n = int(page.locator("#size_n").inner_text().replace(",", ""))
    expect(column(page, "boundaries", 4)).to_have_text([str(-(-n * k // 5)) for k in (1, 2, 3)])


def test_a_rare_binary_outcome_has_a_caution_and_a_named_comparator(page):
    open_tab(page, "size")
    page.get_by_label("Binary: success or failure").check()
    choose(page, "Regimes to compare", "(PHY, NUT) against (NUT, PHY)")
    expect(page.locator("#base_rate-help")).to_contain_text("That is (NUT, PHY).")
    page.fill("#other_rate", "0.005")
    expect(page.locator("#size_result")).to_contain_text("Caution")


def test_a_design_that_lacks_some_responders_brings_a_question(page):
    options = {("a", 1): None, ("a", 0): ["c", "d"], ("b", 0): ["c", "d"]}
    load(page, SMARTDesign([Stage("A1", ["a", "b"]), Stage("A2", options, given=["A1", "R"])]))
    question = "What of those with R = 1 after b?"
    expect(message_at(page, question)).to_have_text("Say what becomes of them.")
    expect(page.locator("#regimes")).to_have_count(0)
    tick(page, question, "They are not randomized again")
    page.get_by_label("Response rate to b").fill("0.35")
    open_tab(page, "takeaway")
    expect(page.locator("#python")).to_contain_text("response_rates = {'a': 0.5, 'b': 0.35}")
