import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.datasets import make_autism, make_smarter
from smarterlearn.plotting import plot_design
from smarterlearn.plotting._flow import flow
from smarterlearn.trial import read_trial
from tests.plotting.helpers import assert_legible, drawn, labels, words


def test_counts_of_a_small_trial():
    design = SMARTDesign.nonresponders_rerandomized(["a", "b"], ["c", "d"], enrichment="late")
    people = [
        ("a", None, None, False, np.nan),
        ("a", 0, None, False, np.nan),
        ("a", 0, "c", False, np.nan),
        ("a", 0, "c", False, 1.0),
        ("a", 0, "d", True, 2.0),
        ("a", 1, "c", False, 3.0),
        ("b", 1, None, False, 4.0),
    ]
    table = pd.DataFrame(people, columns=["A1", "R", "A2", "late", "y"])
    root = flow(design, read_trial(design, table, table["y"]), {})
    boxes = [(n.label, n.count, n.joined, n.dropped) for n in root.walk() if n.label != "R"]
    assert boxes[:8] == [
        ("Enrolled", 6, 0, 0),
        ("a", 5, 0, 1),
        ("R = 0", 3, 1, 1),
        ("c", 2, 0, 1),
        ("d", 1, 0, 0),
        ("R = 1", 1, 0, 0),
        ("Not randomized", 1, 0, 0),
        ("b", 1, 0, 0),
    ]
    shown = [words(text) for text in labels(drawn(plot_design, design, table, table["y"]))]
    assert (shown.count("1 dropped out"), shown.count("+ 1 joined")) == (3, 1)


@pytest.mark.parametrize(
    "trial",
    [
        make_autism(80, 30, dropout=0.3, random_state=0),
        make_smarter(90, 40, completion=0.5, random_state=0),
    ],
    ids=["tailored", "untailored"],
)
def test_everyone_is_accounted_for(trial):
    nodes = flow(trial.design, read_trial(trial.design, trial.data, trial.y), {}).walk()
    for node in nodes:
        if node.children and node.count is not None:
            onward = node.children[0].children if node.children[0].count is None else node.children
            assert node.count + node.joined - node.dropped == sum(child.count for child in onward)
    assert nodes[0].count + sum(node.joined for node in nodes) == len(trial.data)
    assert sum(node.dropped for node in nodes) == trial.y.isna().sum() > 0
    assert_legible(drawn(plot_design, trial.design, trial.data, trial.data[trial.outcomes]))


@pytest.mark.parametrize("size", [(3, 2), (12, 4), (5, 9)])
def test_labels_fit_their_boxes_on_axes_of_any_size(size):
    long = "Combined behavioural intervention with naltrexone"
    design = SMARTDesign.everyone_rerandomized([long, "W" * 30], [long, "b"])
    figure = Figure(figsize=size)
    ax = plot_design(design, ax=figure.subplots())
    FigureCanvasAgg(figure).draw()
    boxes = [p.get_window_extent().padded(2) for p in ax.patches if isinstance(p, FancyBboxPatch)]
    names = [t.get_window_extent() for t in labels(ax) if words(t)[:3] in ("Com", "WWW", "nal")]
    assert len(names) == 12
    assert all(any(box.count_contains(name.corners()) == 4 for box in boxes) for name in names)
    assert tuple(figure.get_size_inches()) == size


def test_probabilities_and_words_for_responses():
    design = SMARTDesign.one_arm_rerandomized({"a": 0.25, "b": 0.75})
    ax = drawn(plot_design, design, response_names={1: "Well", 0: "Unwell"})
    assert {"0.25", "0.75", "0.50", "Well", "Unwell", "A2 = -1"} <= set(map(words, labels(ax)))


def test_no_probability_reads_as_certain():
    ax = drawn(plot_design, SMARTDesign([Stage("A1", {"a": 0.996, "b": 0.004})]))
    assert {"0.996", "0.0040"} <= set(map(words, labels(ax)))


def test_probabilities_that_vary_by_person_are_not_shown():
    ax = drawn(plot_design, SMARTDesign([Stage("A1", ["a", "b"], probability="p")]))
    assert "0.50" not in map(words, labels(ax))


def test_three_stages_and_a_tailored_first_stage():
    stages = [
        Stage("A1", {"x": [1, 2], "y": [1, 3]}, given="site"),
        Stage("A2", {0: ["a", "b"], 1: ["stay"]}, given="R"),
        Stage("A3", [0, 1]),
    ]
    ax = drawn(plot_design, SMARTDesign(stages))
    assert [words(text) for text in labels(ax)].count("A3 = 1") == 12
    assert_legible(ax)


def test_refusals():
    with pytest.raises(InputError, match="more than 128 treatment paths"):
        drawn(plot_design, SMARTDesign([Stage(f"A{k}", [0, 1]) for k in range(30)]))
    with pytest.raises(InputError, match="y was given without X"):
        drawn(plot_design, SMARTDesign.one_arm_rerandomized(), y=[1.0])
    with pytest.raises(InputError, match="response_names must be a dict"):
        drawn(plot_design, SMARTDesign.one_arm_rerandomized(), response_names=["no", "yes"])
