"""The Enrichment tab: making up for dropout by recruiting at the second stage."""

from collections.abc import Callable

from htmltools import TagList

from smarterlearn import planning
from smarterlearn._options import DROPOUT_TIMING, ENRICHMENT_METHOD
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    FormError,
    Group,
    Number,
    count_field,
    option_field,
)
from smarterlearn.app._planning import _shared_fields as shared
from smarterlearn.app._planning._setup import Calculation, TrialSetup, call_planner
from smarterlearn.planning import Allocation, EnrichmentPlan, percent
from smarterlearn.plotting import plot_efficiency

DROPOUT = Number(
    "enrichment_dropout",
    "Dropout rate",
    "The share who leave after the first stage: 0.4 means 40%.",
    0.4,
    ends="[]",
)
TIMING = option_field(
    "timing",
    DROPOUT_TIMING,
    "Those who leave before their response is known are the greatest loss.",
    "after_assessment",
)
VARIANCE_RATIO = Number(
    "variance_ratio",
    "Variance ratio",
    "The outcome's variance among people with the same history, over that between histories. If "
    "unsure, try 0.5 to 4.",
    1,
    high=1000,
    ends="(]",
    step=0.5,
)
METHOD = option_field(
    "method",
    ENRICHMENT_METHOD,
    "The augmented estimator makes fuller use of the people who join late.",
    "smarter",
)
FIXED = Choice(
    "fixed",
    "How many start at the first stage?",
    "Fewer at the start means more to recruit at the second stage.",
    "plain",
    options={
        "plain": "As many as a trial without dropout needs",
        "n": "A number that I choose",
        "ratio": "As many as needed at a set enrichment ratio",
    },
)
STARTERS = count_field(
    "starters",
    "Participants at the first stage",
    "The enrichment sample is sized to reach the power with these.",
    260,
    when=FIXED.being("n"),
)
RATIO = Number(
    "enrichment_ratio",
    "Enrichment ratio",
    "People who join at the second stage, for each one who starts at the first.",
    0.5,
    high=100,
    ends="[]",
    step=0.1,
    when=FIXED.being("ratio"),
)
EFFECT, POWER = shared.effect_field("enrichment"), shared.power_field("enrichment")
ALPHA, SOURCE = shared.alpha_field("enrichment"), shared.source_field("enrichment")

_ARGUMENTS: dict[str, Field] = {
    "timing": TIMING,
    "variance_ratio": VARIANCE_RATIO,
    "effect": EFFECT,
    "power": POWER,
    "alpha": ALPHA,
    "n": STARTERS,
    "enrichment_ratio": RATIO,
    "method": METHOD,
}


def groups(form: Form, setup: TrialSetup) -> list[Group]:
    return [
        Group("Dropout", [DROPOUT, TIMING, VARIANCE_RATIO]),
        Group("Aim", [shared.pair_field("enrichment", setup), EFFECT, POWER, ALPHA]),
        Group("Trial", [FIXED, STARTERS, RATIO, METHOD, SOURCE]),
    ]


def solve(
    form: Form, setup: TrialSetup, allocation: Callable[[], Calculation[Allocation]]
) -> Calculation[EnrichmentPlan]:
    """The enrichment sample that reaches the power."""
    if setup.design.cluster is not None:
        message = "Enrichment is planned for individuals, and this trial randomizes clusters."
        raise FormError((None, message))
    pair = shared.pair_field("enrichment", setup)
    arguments = {
        "completion": shared.read_completion(form, DROPOUT),
        **{name: form.read(field) for name, field in _ARGUMENTS.items()},
        "regimes": shared.pair_names(setup, form.read(pair)),
    }
    fields = _ARGUMENTS | {"completion": DROPOUT, "regimes": pair}
    best = shared.read_source(form, SOURCE, allocation)
    return call_planner(
        form, setup, "enrichment", planning.plan_enrichment, arguments, fields, best
    )


def show(calculation: Calculation[EnrichmentPlan], setup: TrialSetup) -> TagList:
    """The sizes beside those of plain SMARTs, and the contours of efficiency."""
    plan = calculation.result
    enough = plan.m is not None

    def count(value: int | None) -> str:
        return "–" if value is None else f"{value:,}"

    total = None if plan.m is None else plan.n + plan.m
    trials = [
        ("SMART with enrichment", plan.n, plan.m, total),
        ("Plain SMART, inflated for dropout", plan.n_inflated, 0, plan.n_inflated),
        ("Plain SMART, if nobody dropped out", plan.n_without_dropout, 0, plan.n_without_dropout),
    ]
    description = "Contours of relative efficiency over completion rate and enrichment ratio."
    note = (
        "Against a trial with the same first stage and no dropout. In the shaded region "
        "enrichment more than makes up for it."
    )
    if enough:
        description += f" This plan has efficiency {plan.relative_efficiency:.2f}."
        note += " The dot is this plan."
    contours = display.figure(
        "efficiency",
        description,
        plot_efficiency,
        plan.variance_ratio,
        p2=plan.p2,
        method=plan.method,
        timing=plan.timing,
        point=(plan.completion, plan.enrichment_ratio) if enough else None,
    )
    shortfall = None
    if not enough:
        assert plan.max_power is not None  # A plan that falls short says how far it can get.
        shortfall = display.notice(
            f"No enrichment sample is large enough. With {plan.n:,} at the first stage, power "
            f"cannot pass {percent(plan.max_power)}. Start with at least {count(plan.min_n)}."
        )
    return TagList(
        display.headline(
            ("enrichment_n", "Start at the first stage (n)", count(plan.n)),
            ("enrichment_m", "Join at the second stage (m)", count(plan.m)),
            ("inflated_n", "Plain SMART, inflated for dropout", count(plan.n_inflated)),
        ),
        shortfall,
        display.card(
            "Three trials with the same aim",
            display.table(
                "trials",
                ["Trial", "First stage", "Join later", "Total"],
                [[trial[0], *map(count, trial[1:])] for trial in trials],
            ),
            note="People who join later had a first treatment outside the trial, so they take "
            "part in the second stage only. Their number counts those who finish.",
        ),
        display.card("Efficiency", contours, note=note),
        display.assumptions(plan.assumptions),
    )
