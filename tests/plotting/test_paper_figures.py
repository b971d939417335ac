"""The CONSORT diagram and the forest of subgroups."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from smarterlearn.datasets import make_autism, make_smarter, make_survival
from smarterlearn.plotting import plot_flow, plot_subgroups
from smarterlearn.plotting._participants import participant_flow
from smarterlearn.trial import Codebook
from tests.plotting.helpers import assert_legible, drawn, labels, words

DESIGN = SMARTDesign.nonresponders_rerandomized(["CBT", "$x$_%"], baseline=["age", "sex"])


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 200
    data = pd.DataFrame({"A1": rng.choice(["CBT", "$x$_%"], n), "R": rng.binomial(1, 0.4, n)})
    data["A2"] = np.where(data["R"] == 0, rng.choice([1, -1], n), np.nan)
    data["age"], data["sex"] = rng.integers(20, 70, n), rng.integers(0, 2, n)
    data["Y"] = rng.normal(size=n) + data["sex"] * (data["A1"] == "CBT")
    return data


def with_losses(data):
    data = data.astype({"R": float})
    data.loc[:5, ["R", "A2", "Y"]] = data.loc[6:12, ["A2", "Y"]] = data.loc[13:20, "Y"] = np.nan
    data.loc[:17, "left"] = ["Moved", "Withdrew consent"] * 9
    screened = pd.DataFrame({"out": ["Too young"] * 9 + ["Declined"] * 4})
    return pd.concat([data, screened], ignore_index=True)


def flow(design, data, y, excluded=None, lost=None):
    return participant_flow(design, data, y, excluded, lost, Codebook(), None)[0]


def text(ax):
    return " ".join(map(words, labels(ax)))


def test_the_counts_are_those_of_the_table(data):
    data = with_losses(data)
    first = flow(DESIGN, data, "Y", "out", "left")
    assert (first.count, first.loss.count, first.children[0].count) == (213, 13, 200)
    assert [line for _, line in first.loss.details] == ["Too young (n = 9)", "Declined (n = 4)"]
    arm, rows = first.children[0].children[0], data[data["A1"] == "CBT"]
    assert (arm.count, arm.loss.count) == (len(rows), rows["R"].isna().sum())
    assert arm.children[1].percent == pytest.approx(100 * rows["R"].mean())
    assert sum(box.count for box in first.walk() if box.title == "Analysed") == data["Y"].count()
    reasons = [line for box in first.walk()[1:] if box.loss for _, line in box.loss.details]
    assert sum(int(line[11:-1]) for line in reasons if line.startswith("Moved")) == 9


@pytest.mark.parametrize(
    "trial",
    [
        make_autism(dropout=0.2, random_state=0),
        make_smarter(random_state=0),
        make_survival(random_state=0),
    ],
    ids=["dropouts", "enrichment", "survival"],
)
def test_counts_add_up_at_every_fork(trial):
    first = flow(trial.design, trial.data, trial.y)
    for box in first.walk():
        if box.children:
            parts = [*box.children, *filter(None, [box.loss])]
            assert box.count + box.joined == sum(part.count for part in parts)
    assert first.count + sum(box.joined for box in first.walk()) == len(trial.data)


def test_the_diagram_is_legible_and_in_the_users_words(data):
    levels = {"R": {1: "Responders", 0: "Non-responders"}}
    ax = drawn(plot_flow, DESIGN, with_losses(data), "Y", "out", "left", levels=levels)
    assert_legible(ax)
    for expected in ("Assessed for eligibility (n = 213)", "$x$_%", "Non-responders", "A2 = -1"):
        assert expected in text(ax)


def test_eight_paths_break_no_word(data):
    design = SMARTDesign.everyone_rerandomized(["CBT", "$x$_%"])
    data = with_losses(data.assign(A2=np.resize([1.0, -1.0], len(data))))
    assert "Lost before randomization" in text(drawn(plot_flow, design, data, "Y", "out"))


def test_someone_treated_is_not_excluded_silently(data):
    with pytest.warns(TrialWarning, match="holds a treatment there"):
        flow(DESIGN, data.assign(out=["ineligible"] + [""] * 199), "Y", "out")


def test_subgroups_show_counts_the_overall_effect_and_each_interaction(data):
    model = SMARTERValue(DESIGN).fit(data, data["Y"])
    results = [model.subgroups(column, stage="A1") for column in ("sex", "age")]
    ax = drawn(plot_subgroups, results, labels={"sex": "<b>& $x$"}, levels={"sex": {1: "Male"}})
    assert_legible(ax)
    shown = list(map(words, labels(ax)))
    assert {"Overall", "200", "<b>& $x$", "Male", str(data["sex"].sum())} <= {*shown}
    assert shown[-1] == f"{results[1].test_equal().p_value:.3f}"
    squares, diamond = (line.get_xdata() for line in ax.lines)
    np.testing.assert_allclose(squares, pd.concat([result.estimate for result in results]))
    np.testing.assert_allclose(diamond, model.main_effect("A1").estimate)


def test_subgroups_of_three_arms_and_of_ratios(data):
    data["A1"] = np.resize(["a", "b", "c"], len(data))
    design = SMARTDesign([Stage("A1", ["a", "b", "c"], covariates=["sex"])])
    model = SMARTERValue(design).fit(data, data["Y"] > 0)
    ax = drawn(plot_subgroups, model.subgroups("sex", stage="A1", scale="ratio"))
    assert_legible(ax)
    assert (ax.get_xscale(), [len(line.get_xdata()) for line in ax.lines]) == ("log", [6, 3])


def test_only_one_comparison_by_subgroup_is_drawn(data):
    model = SMARTERValue(DESIGN).fit(data, data["Y"])
    with pytest.raises(InputError, match="not by subgroup"):
        plot_subgroups(model.values_)
    with pytest.raises(InputError, match="different comparisons"):
        plot_subgroups([model.subgroups("sex", stage=stage) for stage in ("A1", "A2")])
