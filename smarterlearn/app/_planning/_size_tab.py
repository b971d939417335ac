"""The Sample size tab: how many participants an aim needs."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from htmltools import TagList

from smarterlearn import planning
from smarterlearn._types import Label
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    Group,
    Number,
    Pick,
    count_field,
    difference_field,
    pick_field,
)
from smarterlearn.app._planning import _shared_fields as shared
from smarterlearn.app._planning._clusters import ClusterFields
from smarterlearn.app._planning._interim import InterimFields, MonitoredCalculation, show_monitored
from smarterlearn.app._planning._margin import MarginFields
from smarterlearn.app._planning._setup import SHARE_DECIMALS, Calculation, TrialSetup, call_planner
from smarterlearn.planning import Allocation, SampleSize, percent
from smarterlearn.plotting import plot_power
from smarterlearn.trial import Stage, label_text, structure

AIM = Choice(
    "aim",
    "What is the trial's main aim?",
    "Size the trial for this one; other questions are then exploratory.",
    "regimes",
    options={
        "regimes": "Compare two regimes",
        "first": "Compare first-stage treatments",
        "second": "Compare second-stage treatments",
        "survival": "Compare two regimes' survival",
        "global": "Test whether any regimes differ",
        "best": "Find the best regime",
        "pilot": "Run a pilot that tries out every path",
    },
)
_COMPARES, _PILOT = AIM.being("regimes", "first", "second"), AIM.being("pilot")
_MEANS = AIM.being("regimes", "first", "second", "global", "best")
_TESTS = AIM.being("regimes", "first", "second", "global", "best", "survival")
_SURVIVAL = AIM.being("survival")
OUTCOME = Choice(
    "outcome",
    "Kind of outcome",
    "Measuring a continuous outcome at earlier visits too lowers the sample size.",
    "continuous",
    options={
        "continuous": "Continuous, at the end",
        "repeated": "Continuous, at three visits",
        "binary": "Binary: success or failure",
    },
    when=_COMPARES,
    watched=True,
)
_CONTINUOUS = _COMPARES + OUTCOME.being("continuous", "repeated")
_BINARY = _COMPARES + OUTCOME.being("binary")
MARGIN = MarginFields(_COMPARES, _CONTINUOUS, _BINARY)
EFFECT = shared.effect_field("size", _CONTINUOUS + MARGIN.absent)
BEST_TO_WORST = difference_field(
    "spread",
    "Gap between the best and worst regimes",
    "In standard deviations. The others are taken to lie where the test is weakest.",
    when=AIM.being("global"),
)
SHORTFALL = difference_field(
    "lag",
    "Smallest shortfall that matters",
    "Regimes that trail the best by this many standard deviations should be ruled out.",
    when=AIM.being("best"),
)
CORRELATION = Number(
    "correlation",
    "Correlation between visits",
    "Of one person's outcomes at any two visits. A lower guess is safer.",
    0.5,
    ends="[)",
    when=_COMPARES + OUTCOME.being("repeated"),
)
BASE_RATE = Number(
    "base_rate",
    "Chance of success under the comparator",
    "That is the second of the two that are compared. 0.3 means 30%.",
    0.3,
    when=_BINARY,
)
OTHER_RATE = Number(
    "other_rate",
    "Chance of success under the other",
    "The trial is sized to tell this from the chance above.",
    0.5,
    when=_BINARY + MARGIN.absent,
)
HAZARD_RATIO = Number(
    "hazard_ratio",
    "Hazard ratio to detect",
    "0.7 means that one regime's hazard is 30% below the other's.",
    0.7,
    high=100,
    when=_SURVIVAL,
)
EVENT_PROBABILITY = Number(
    "event_probability",
    "Share with an event",
    "Of those who do not drop out, those whose event is seen before their follow-up ends: 0.6"
    " means 60%.",
    0.6,
    ends="(]",
    when=_SURVIVAL,
)
POWER, ALPHA = shared.power_field("size", _TESTS), shared.alpha_field("size", _TESTS)
SIDES = Choice(
    "sides",
    "Direction",
    "A one-sided test looks for a difference in one direction only.",
    "two",
    options={"two": "Two-sided", "one": "One-sided"},
    when=AIM.being("regimes", "first", "second", "survival"),
    watched=True,
)
PER_PATH = count_field(
    "per_path",
    "Fewest people, or clusters, on each path",
    "Enough to learn whether each sequence of treatments can be delivered.",
    3,
    high=1000,
    when=_PILOT,
)
CERTAINTY = Number(
    "certainty",
    "Chance of filling every path",
    "Responses are random, so this is never certain: 0.9 means 90%.",
    0.9,
    when=_PILOT,
)
DROPOUT = Number(
    "size_dropout",
    "Dropout rate",
    "The share who give no outcome: 0.1 means 10%.",
    0,
    ends="[)",
)
_CLUSTER_SIZE = Number(
    "cluster_size", "People per cluster", "On average.", 10, low=1, high=100_000, ends="[]", step=1
)
_CLUSTER_CV = Number(
    "cluster_cv",
    "Variation in the clusters' sizes",
    "The standard deviation of their sizes over the mean. Leave it empty if they are equal.",
    None,
    high=10,
    ends="[]",
    step=0.1,
    optional=True,
)
SOURCE = shared.source_field("size")
INTERIM = InterimFields(AIM.being("regimes", "first", "second", "global", "survival"))

_FUNCTIONS: dict[str, Callable[..., SampleSize]] = {
    "regimes": planning.size_regimes,
    "first": planning.size_main_effect,
    "second": planning.size_main_effect,
    "global": planning.size_global_test,
    "best": planning.size_best_regime,
    "pilot": planning.size_pilot,
    "survival": planning.size_survival,
}
_ARGUMENTS: dict[str, Field] = {
    "power": POWER,
    "alpha": ALPHA,
    "correlation": CORRELATION,
    "base_rate": BASE_RATE,
    "per_path": PER_PATH,
    "probability": CERTAINTY,
    "hazard_ratio": HAZARD_RATIO,
    "event_probability": EVENT_PROBABILITY,
}


def _pair_field(setup: TrialSetup) -> Pick:
    return shared.pair_field("size", setup, AIM.being("regimes", "survival"))


def _cluster_fields(setup: TrialSetup) -> tuple[Choice, dict[str, Field]]:
    """The choice of clusters, and their figures by argument."""
    clusters = ClusterFields(setup, when=_MEANS)
    size, variation = clusters.figure(_CLUSTER_SIZE), clusters.figure(_CLUSTER_CV)
    return clusters.unit, {"cluster_size": size, "cluster_cv": variation, "icc": clusters.icc}


def _option_pairs(setup: TrialSetup, stage: Stage) -> dict[tuple[int, int], tuple[Label, Label]]:
    """The options that are randomized against each other, by their numbers."""
    pairs = {}
    for branch in structure.branches(stage):
        labels = {setup.number(stage, label): label for label in branch.labels}
        for a, b in itertools.combinations(sorted(labels), 2):
            pairs[a, b] = labels[a], labels[b]
    return pairs


def _option_fields(setup: TrialSetup) -> list[Pick]:
    """For each stage, a menu of its comparisons."""
    fields = []
    for aim, stage in zip(("first", "second"), setup.design.stages, strict=True):
        pairs = _option_pairs(setup, stage)
        # The first arm's pair leads, whichever place that arm has now.
        default = min(pairs, key=lambda pair: _first_offered(setup, stage, pairs[pair]))
        menu = pick_field(
            f"{aim}_options",
            "Treatments to compare",
            "Among everyone who is randomized between these two.",
            [(key, " against ".join(map(label_text, pair))) for key, pair in pairs.items()],
            default,
            menu=True,
            when=AIM.being(aim),
        )
        fields.append(menu)
    return fields


def _first_offered(setup: TrialSetup, stage: Stage, pair: tuple[Label, Label]) -> int:
    """The lowest number of a first treatment after which these two are offered."""
    offering = [branch for branch in structure.branches(stage) if {*pair} <= {*branch.labels}]
    arms = [setup.first_treatment(stage, branch) for branch in offering]
    first = setup.design.stages[0]
    return min((setup.number(first, arm) for arm in arms if arm is not None), default=0)


def _read_groups(form: Form, setup: TrialSetup) -> dict[str, Any]:
    """The arguments that say which two treatments or regimes are compared."""
    for stage, field in zip(setup.design.stages, _option_fields(setup), strict=True):
        pair = form.read(field)
        if pair is not None:
            return {"stage": stage.treatment, "options": _option_pairs(setup, stage)[pair]}
    return {"regimes": shared.pair_names(setup, form.read(_pair_field(setup)))}


def _naming_comparator(form: Form, setup: TrialSetup) -> Number:
    """The field for the comparator's chance, with the comparator's name once that is chosen."""
    compared = _read_groups(form, setup)
    pair = compared.get("options") or compared.get("regimes")
    if pair is None:
        return BASE_RATE
    return replace(BASE_RATE, help=f"That is {label_text(pair[1])}. 0.3 means 30%.")


def groups(form: Form, setup: TrialSetup) -> list[Group]:
    unit, figures = _cluster_fields(setup)
    outcome = [
        OUTCOME,
        EFFECT,
        BEST_TO_WORST,
        SHORTFALL,
        CORRELATION,
        _naming_comparator(form, setup),
        OTHER_RATE,
        HAZARD_RATIO,
        EVENT_PROBABILITY,
    ]
    return [
        Group("Aim", [AIM, _pair_field(setup), *_option_fields(setup), PER_PATH, CERTAINTY]),
        Group("Outcome", outcome, when=_TESTS),
        MARGIN.group,
        Group("Test", [POWER, ALPHA, SIDES], when=_TESTS),
        INTERIM.group,
        Group("Trial", [DROPOUT, unit, *figures.values(), SOURCE]),
    ]


def solve(
    form: Form, setup: TrialSetup, allocation: Callable[[], Calculation[Allocation]]
) -> Calculation[SampleSize]:
    """The sample size for the chosen aim, with interim looks if they are wanted."""
    aim, (unit, figures) = form.read(AIM), _cluster_fields(setup)
    effect_field = {"global": BEST_TO_WORST, "best": SHORTFALL}.get(aim, EFFECT)
    arguments = {
        **_read_groups(form, setup),
        "effect": form.read(effect_field),
        **{name: form.read(field) for name, field in (_ARGUMENTS | figures).items()},
        "two_sided": False if form.read(SIDES) == "one" else None,
        "completion": shared.read_completion(form, DROPOUT),
    }
    other_rate = form.read(OTHER_RATE)
    if other_rate is not None and arguments["base_rate"] is not None:
        effect_field = OTHER_RATE
        arguments["effect"] = round(other_rate - arguments["base_rate"], SHARE_DECIMALS)
        if arguments["effect"] == 0:
            form.refuse(OTHER_RATE, "Enter a chance that differs from the one above.")
    fields = _ARGUMENTS | figures | {"effect": effect_field, "completion": DROPOUT}
    fields |= {"regimes": _pair_field(setup), "stage": AIM, "two_sided": SIDES}
    margin, margin_fields = MARGIN.read(form)
    arguments, fields = arguments | margin, fields | margin_fields
    notes = []
    if aim == "survival":
        if setup.design.cluster is not None:
            form.refuse(unit, "The size for survival does not allow for clusters.")
        form.check()
        notes = _allow_for_dropout(arguments)
    best = shared.read_source(form, SOURCE, allocation)
    looks = INTERIM.read(form)
    form.check()  # An aim that was refused has no function.
    calculation = call_planner(form, setup, "size", _FUNCTIONS[aim], arguments, fields, best)
    calculation = replace(calculation, notes=tuple(notes))
    return calculation if looks is None else INTERIM.add_looks(calculation, looks)


def _allow_for_dropout(arguments: dict[str, Any]) -> list[str]:
    """Put a survival size's dropout into its share with an event, and say so."""
    completion, share = arguments.pop("completion"), arguments["event_probability"]
    if completion == 1:
        return []
    seen = arguments["event_probability"] = round(share * completion, SHARE_DECIMALS)
    return [
        f"Dropout of {percent(1 - completion)} is allowed for: no event is seen in those who "
        f"leave, so the share with an event falls from {percent(share)} to {percent(seen)}."
    ]


def show(calculation: Calculation[SampleSize], setup: TrialSetup) -> TagList:
    """The size, its power curve and its assumptions."""
    if isinstance(calculation, MonitoredCalculation):
        return show_monitored(calculation)
    size = calculation.result
    is_pilot, figures = size.alpha is None, []
    if not (is_pilot and size.n_clusters):  # A pilot of clusters says nothing of their size.
        figures.append(("size_n", "Participants", f"{size.n:,}"))
    if size.n_clusters is not None:
        figures.append(("size_clusters", "Clusters", f"{size.n_clusters:,}"))
    chance = "Chance of filling every path" if is_pilot else "Power"
    figures.append(("size_reached", chance, percent(size.power)))
    description = f"{chance} against sample size, reaching {percent(size.power)} at {size.n:,}."
    curve = display.figure("power", description, plot_power, size)
    return TagList(
        display.headline(*figures),
        *map(display.notice, calculation.notes),
        display.card(f"{chance} by sample size", curve, note=f"Sized to {size.aim}."),
        display.assumptions(size.assumptions),
    )
