import base64
import html
import json
import pickle
import re
import uuid
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn._messages import Kind, Phrase, RowList, recorded
from smarterlearn.datasets import make_autism, make_extend, make_smarter
from smarterlearn.inference import decimals_for, number_text
from smarterlearn.io import read_data
from smarterlearn.planning import simulate_trial
from smarterlearn.report import analyze, text_of
from smarterlearn.report._wording import without_rows


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.links, self.pieces = source, set(), [], []
        self.feed(source)
        self.text = " ".join(self.pieces)
        self.script = html.unescape(re.findall("<pre>(.*?)</pre>", source, re.DOTALL)[-1])

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces.append(data)

    def figures(self):
        images = (link.split(",")[1] for link in self.links if link.startswith("data:"))
        return ["".join(ElementTree.fromstring(base64.b64decode(i)).itertext()) for i in images]


@pytest.fixture(scope="module")
def autism():
    trial = make_autism(150, 40, dropout=0.2, random_state=1)
    data = trial.data.rename(index="patient-{}".format).assign(name="Secret Name")
    settings = {"times": trial.times, "correlation": "ar1", "impute": False}
    report = analyze(trial.design, data, trial.outcomes, **settings)
    return data, report, Page(report.to_html())


def run_script(page, data):
    names = {"data": data, "print": lambda *shown: None}
    exec(page.script, names)
    return names


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-12)


def test_the_page_is_whole_and_needs_nothing_else(autism):
    page = autism[2]
    assert re.findall(r"<h2>\d+\. (.*)</h2>", page.source) == [
        *("Summary", "Design", "Participant flow", "Data checks", "Regime values"),
        *("Trajectories", "Learned regime", "Diagnostics", "Methods", "Reproducing this report"),
    ]
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in page.links)
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.figures()) == 4
    assert "Lu X, Nahum-Shani I" in page.text
    assert "Random seed: 0" in page.text


def test_the_page_holds_nobodys_row(autism):
    data, report, page = autism
    assert any("patient-" in message for message in report.warnings)
    missed = data[["Y0", "Y12", "Y24", "Y36"]].isna().any(axis=1).sum()
    assert f"outcomes are missing, in {missed} rows." in page.text
    everything = " ".join([page.text, *page.figures()])
    assert not re.search("patient-|Secret", everything)
    assert not any(f"{value:.6f}"[:-1] in everything for value in data["Y36"].dropna())


@pytest.mark.parametrize("row", ["Ann (left) Lee,,", "Ann,1,2\nann,1,3"])
def test_quoted_cells_stay_out_of_the_page(tmp_path, row):
    (tmp_path / "t.csv").write_text(f"site,A,y\nx,1,2\nz,-1,3\n{row}\n")
    with recorded() as messages:
        read_data(tmp_path / "t.csv", SMARTDesign([Stage("A", [1, -1], covariates=["site"])]))
    (message,) = messages
    assert "Ann" in str(message)
    assert "Ann" not in without_rows(message)
    assert without_rows(message)[:5] == str(message)[:5]


@pytest.mark.parametrize(
    "label",
    [lambda i: 987654.5 + i, lambda i: uuid.UUID(int=0x987654 << 24 | i), "'987654\"{}".format],
)
def test_ids_of_any_type_stay_out_of_the_page(label):
    trial = make_extend(100, random_state=0)
    data = trial.data.assign(age=trial.data["age"].mask(trial.data.index < 2)).rename(index=label)
    report = pickle.loads(pickle.dumps(analyze(trial.design, data, "Y16")))
    assert "987654" in report.warnings[-1]
    text = Page(report.to_html()).text
    assert "987654" not in text
    assert "in 2 rows" in text


def test_estimated_weights_change_the_learners_advice():
    trial = make_smarter(400, 0, random_state=0)
    text = " ".join(analyze(trial.design, trial.data, "Y", estimate_weights=True).warnings)
    assert "cannot see it. In Python, give 'A2' a formula" in text
    assert "doubly_robust" not in text


def test_the_summary_gives_the_extremes_and_points_to_warnings(autism):
    _, report, page = autism
    table = report.estimates["value"].summary().sort_values("estimate")
    low, high = (
        f"{row.estimate:.1f} (95% interval {row.ci_low:.1f} to {row.ci_high:.1f}) under {row.Index}"
        for row in table.iloc[[0, -1]].itertuples()
    )
    assert f"ranges from {low} to {high}." in page.text
    assert "under Data checks" in page.text


def test_the_baseline_table_has_the_designs_covariates_and_no_mean_of_codes(make_trial):
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["age", "site"])])
    table = analyze(design, make_trial(), "Y12", learner="none").tables["baseline"]
    rows = ["Participants", "age, mean (SD)", "site, n (%)", "3", "11", "12"]
    assert list(table["Characteristic"]) == rows


@pytest.mark.parametrize(("shift", "explained"), [(0.0, False), (0.6, True), (2.0, False)])
@pytest.mark.parametrize("greater_is_better", [True, False])
def test_a_verdict_that_outruns_the_intervals_is_explained(shift, explained, greater_is_better):
    # The difference has a standard error of 0.324, so 0.6 is significant on one side only.
    y = np.tile([-1.0, 1.0], 20) + np.repeat([0, shift], 20)
    data = pd.DataFrame({"A": np.repeat(["a", "b"], 20), "y": y})
    design = SMARTDesign([Stage("A", ["a", "b"])])
    shown = repr(analyze(design, data, "y", greater_is_better=greater_is_better))
    assert ("one-sided comparisons" in shown) == explained


def test_long_labels_fit_the_screen():
    labels = ["Outpatient buprenorphine with counselling", "Outpatient buprenorphine alone"]
    design = SMARTDesign.nonresponders_rerandomized(labels, labels)
    data, y = simulate_trial(design, 0.3, 100, random_state=0)
    shown = text_of(analyze(design, data.assign(y=y), "y"))
    tables = shown[: shown.index("Learned regime")]
    assert max(map(len, tables.splitlines())) <= 88
    assert "\n  - (Outpatient" in tables


def test_too_many_regimes_are_refused_until_some_are_chosen():
    design = SMARTDesign([Stage(f"A{k}", [0, 1]) for k in range(7)])
    data, y = simulate_trial(design, None, 1500, random_state=0)
    with pytest.raises(InputError, match=r"at most 100 regimes, but there are 128.*regimes="):
        analyze(design, data.assign(y=y), "y")
    name = "(0, 0, 0, 0, 0, 0, 0)"
    page = analyze(design, data.assign(y=y), "y", regimes=[name]).to_html()
    assert re.search(rf"mean of y is \S+ \(95% interval [^)]*\) under {re.escape(name)}", page)


def test_rows_are_counted_whatever_their_labels():
    labels = ["a, b", "O'Neil", (1, "x"), -4, 5, *range(7)]
    message = Kind.BLANK.error(Phrase("Blank {}, and {}.", RowList(labels), RowList([9])))
    assert without_rows(message) == "Blank in 12 rows, and in 1 row."


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_the_script_gives_the_reports_numbers(autism):
    data, report, page = autism
    names = run_script(page, data)
    assert_same(names["values"], report.estimates["value"])
    assert_same(names["averages"], report.estimates["average over time"])
    assert_same(names["learned"], report.estimates["cross-validated value"])


def test_every_form_shows_the_same_numbers(autism):
    _, report, page = autism
    row = report.estimates["value"].summary().iloc[0]
    interval = f"{row['ci_low']:.1f} to {row['ci_high']:.1f}"
    assert interval in page.text
    assert interval in repr(report)
    saved = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert saved["estimates"][0]["estimate"] == report.to_frame()["estimate"][0] == row["estimate"]
    assert saved["participants"]["enrichment"] == 40


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_labels_stay_text(tmp_path):
    labels = ["<b>&", "$x$ '''{{ 1 }}"]
    design = SMARTDesign([Stage("<i>arm", labels, covariates=["</pre><u>"])])
    data, y = simulate_trial(design, None, 60, random_state=0)
    report = analyze(design, data.assign(**{"<s>": y}), "<s>")
    report.write_html(tmp_path / "r.html", title="<em>Trial")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert not page.tags & {"i", "u", "s", "em"}
    assert "<b>&" not in page.source
    assert all(label in page.text for label in [*labels, "<em>Trial"])
    assert all("<b>&" in figure and "$x$" in figure for figure in page.figures())
    assert run_script(page, data.assign(**{"<s>": y}))["design"] == design
    assert report.to_html("<em>Trial") == page.source


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_settings_reach_the_fits_and_the_script():
    trial = make_autism(150, random_state=2)
    settings = {"total": True, "estimate_weights": True, "greater_is_better": False}
    report = analyze(
        trial.design, trial.data, ["Y12", "Y36"], regimes=["(1, 1)", "(-1)"], **settings
    )
    page = Page(report.to_html())
    names = run_script(page, trial.data)
    assert names["learner"].rewards == {"A1": "Y12"}
    assert names["value"].propensity == {
        "A1": "`age` + `Y0`",
        "A2": "C(`A1`):C(`R`) + `age` + `Y0` + `Y12`",
    }
    assert_same(names["values"], report.estimates["value"])
    assert_same(names["learned"], report.estimates["cross-validated value"])
    assert report.to_dict()["best_set"] == ["(1, 1)"]
    assert "Lower is better" in page.text
    assert "logistic regression" in page.text


def test_a_part_that_the_data_cannot_support_is_named():
    trial = make_extend(200, random_state=0)
    data = trial.data.assign(age=trial.data["age"].mask(trial.data.index == 3))
    report = analyze(trial.design, data, "Y16")
    assert report.warnings[-1].startswith("No learned regime: Column 'age' is missing")
    assert "No learned regime" in repr(report)
    assert len(report.estimates["value comparisons"]) == 28


def test_binary_visits_get_the_logit_link():
    trial = make_autism(200, random_state=0)
    design = SMARTDesign.one_arm_rerandomized(start=12)
    data = trial.data.assign(**{name: trial.data[name] > 38 for name in trial.outcomes})
    report = analyze(design, data, trial.outcomes, times=trial.times)
    assert report.to_dict()["settings"]["family"] == "binomial"


def test_a_name_from_a_file_never_becomes_code():
    name = "x` + print(1) + `x"
    design = SMARTDesign([Stage("A", [1, -1], covariates=[name])])
    data, y = simulate_trial(design, None, 60, random_state=0)
    with pytest.raises(InputError, match="rename column"):
        analyze(design, data.assign(y=y), "y", estimate_weights=True)


@pytest.mark.parametrize(
    ("error", "value", "text"),
    [
        (0.83, 42.812, "42.81"),
        (120, 1e6, "1000000"),
        (1e-9, 3e-8, "3.0000e-08"),
        (0.2, -1e-9, "0.00"),
        (1.3, 42.812, "42.8"),
    ],
)
def test_digits_follow_the_standard_error(error, value, text):
    assert number_text(value, decimals_for(pd.Series([error, 0, np.nan]))) == text
