"""The Sample size tab: how many participants an aim needs."""

import itertools
from collections.abc import Callable

from htmltools import TagList

from smarterlearn import planning
from smarterlearn._types import Label
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    Form,
    Group,
    Number,
    count_field,
    difference_field,
)
from smarterlearn.app._planning import _shared_fields as shared
from smarterlearn.app._planning._interim import InterimFields, MonitoredCalculation, show_monitored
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
)
_BINARY = _COMPARES + OUTCOME.being("binary")
EFFECT = shared.effect_field("size", _COMPARES + OUTCOME.being("continuous", "repeated"))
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
    when=_BINARY,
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
    "Those whose event is seen before their follow-up ends: 0.6 means 60%.",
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
)
PER_PATH = count_field(
    "per_path",
    "Fewest people on each path",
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
    when=AIM.being(*(aim for aim in AIM.options if aim != "survival")),
)
UNIT = Choice(
    "unit",
    "Who is randomized?",
    "Clusters are whole clinics, schools or the like.",
    "people",
    options={"people": "Individuals", "clusters": "Clusters"},
    when=_MEANS,
)
CLUSTER_SIZE = count_field(
    "cluster_size",
    "People per cluster",
    "Clusters are taken to be of equal size.",
    10,
    high=100_000,
    when=_MEANS + UNIT.being("clusters"),
)
ICC = Number(
    "icc",
    "Intraclass correlation",
    "How alike the outcomes of two people in one cluster are, from 0 to 1.",
    0.05,
    ends="[)",
    step=0.01,
    when=_MEANS + UNIT.being("clusters"),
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
    "cluster_size": CLUSTER_SIZE,
    "icc": ICC,
    "hazard_ratio": HAZARD_RATIO,
    "event_probability": EVENT_PROBABILITY,
}


def _pair_field(setup: TrialSetup) -> Choice:
    return shared.pair_field("size", setup, AIM.being("regimes", "survival"))


def _option_pairs(stage: Stage) -> list[tuple[Label, Label]]:
    """The options that are randomized against each other, each pair once."""
    pairs: dict[frozenset[Label], tuple[Label, Label]] = {}
    for branch in structure.branches(stage):
        for pair in itertools.combinations(branch.labels, 2):
            pairs.setdefault(frozenset(pair), pair)
    return list(pairs.values())


def _option_fields(setup: TrialSetup) -> list[Choice]:
    """For each stage, a menu of its comparisons."""
    return [
        Choice(
            f"{aim}_options_{setup.key}",
            "Treatments to compare",
            "Among everyone who is randomized between these two.",
            "0",
            options={
                str(i): " against ".join(map(label_text, pair))
                for i, pair in enumerate(_option_pairs(stage))
            },
            menu=True,
            when=AIM.being(aim),
        )
        for aim, stage in zip(("first", "second"), setup.design.stages, strict=True)
    ]


def _read_main_effect(form: Form, setup: TrialSetup) -> dict[str, object]:
    """The stage and the options to compare; empty unless the aim is a main effect."""
    for stage, field in zip(setup.design.stages, _option_fields(setup), strict=True):
        position = form.read(field)
        if position is not None:
            return {"stage": stage.treatment, "options": _option_pairs(stage)[int(position)]}
    return {}


def groups(setup: TrialSetup) -> list[Group]:
    outcome = [
        OUTCOME,
        EFFECT,
        BEST_TO_WORST,
        SHORTFALL,
        CORRELATION,
        BASE_RATE,
        OTHER_RATE,
        HAZARD_RATIO,
        EVENT_PROBABILITY,
    ]
    return [
        Group("Aim", [AIM, _pair_field(setup), *_option_fields(setup), PER_PATH, CERTAINTY]),
        Group("Outcome", outcome, when=_TESTS),
        Group("Test", [POWER, ALPHA, SIDES], when=_TESTS),
        INTERIM.group,
        Group("Trial", [DROPOUT, UNIT, CLUSTER_SIZE, ICC, SOURCE]),
    ]


def solve(
    form: Form, setup: TrialSetup, allocation: Callable[[], Calculation[Allocation]]
) -> Calculation[SampleSize]:
    """The sample size for the chosen aim, with interim looks if they are wanted."""
    aim, pair = form.read(AIM), _pair_field(setup)
    effect_field = {"global": BEST_TO_WORST, "best": SHORTFALL}.get(aim, EFFECT)
    arguments = {
        **_read_main_effect(form, setup),
        "regimes": shared.read_pair(form, pair, setup),
        "effect": form.read(effect_field),
        **{name: form.read(field) for name, field in _ARGUMENTS.items()},
        "two_sided": False if form.read(SIDES) == "one" else None,
        "completion": shared.read_completion(form, DROPOUT),
    }
    other_rate = form.read(OTHER_RATE)
    if other_rate is not None and arguments["base_rate"] is not None:
        effect_field = OTHER_RATE
        arguments["effect"] = round(other_rate - arguments["base_rate"], SHARE_DECIMALS)
        if arguments["effect"] == 0:
            form.refuse(OTHER_RATE, "Enter a chance that differs from the one above.")
    fields = dict(_ARGUMENTS, effect=effect_field, completion=DROPOUT, regimes=pair, stage=AIM)
    if setup.design.cluster is not None and form.read(UNIT) == "people":
        form.refuse(UNIT, "The design file randomizes clusters, so choose those.")
    best = shared.read_source(form, SOURCE, allocation)
    looks = INTERIM.read(form)
    form.check()  # An aim that was refused has no function.
    calculation = call_planner(form, setup, "size", _FUNCTIONS[aim], arguments, fields, best)
    return calculation if looks is None else INTERIM.add_looks(calculation, looks)


def show(calculation: Calculation[SampleSize], setup: TrialSetup) -> TagList:
    """The size, its power curve and its assumptions."""
    if isinstance(calculation, MonitoredCalculation):
        return show_monitored(calculation)
    size = calculation.result
    figures = [("size_n", "Participants", f"{size.n:,}")]
    if size.n_clusters is not None:
        figures.append(("size_clusters", "Clusters", f"{size.n_clusters:,}"))
    chance = "Chance of filling every path" if size.alpha is None else "Power"
    figures.append(("size_reached", chance, percent(size.power)))
    description = f"{chance} against sample size, reaching {percent(size.power)} at {size.n:,}."
    curve = display.figure("power", description, plot_power, size)
    return TagList(
        display.headline(*figures),
        display.card(f"{chance} by sample size", curve, note=f"Sized to {size.aim}."),
        display.assumptions(size.assumptions),
    )
