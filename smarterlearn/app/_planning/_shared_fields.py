"""Fields that several tabs ask for. Each tab has its own copy, under its own `tab` prefix."""

import itertools
from collections.abc import Callable

from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    FormError,
    Number,
    Pick,
    difference_field,
    pick_field,
)
from smarterlearn.app._planning._setup import SHARE_DECIMALS, Calculation, RegimeKey, TrialSetup
from smarterlearn.planning import Allocation


def effect_field(tab: str, when: Condition = ()) -> Number:
    hint = "The difference in mean outcome, in standard deviations. 0.5 is moderate."
    return difference_field(f"{tab}_effect", "Effect size to detect", hint, when=when)


def alpha_field(tab: str, when: Condition = ()) -> Number:
    hint = "The accepted chance of a false positive, usually 0.05."
    return Number(f"{tab}_alpha", "Significance level", hint, 0.05, high=0.5, step=0.01, when=when)


def power_field(tab: str, when: Condition = ()) -> Number:
    hint = "The chance of detecting the effect: 0.8 means 80%."
    return Number(f"{tab}_power", "Power", hint, 0.8, when=when)


def source_field(tab: str) -> Choice:
    """Whether to use the design's randomization probabilities or the optimal ones."""
    return Choice(
        f"{tab}_source",
        "Randomization probabilities",
        "Those of the Design tab are equal, unless a design file says otherwise.",
        "design",
        options={"design": "From the Design tab", "best": "The best, from the Allocation tab"},
    )


def read_source(
    form: Form, field: Choice, allocation: Callable[[], Calculation[Allocation]]
) -> Calculation[Allocation] | None:
    """The best allocation, if it is the one chosen."""
    try:
        return allocation() if form.read(field) == "best" else None
    except FormError:
        form.refuse(field, "Correct the Allocation tab first, or use the Design tab's.")
        return None


def pair_field(tab: str, setup: TrialSetup, when: Condition = ()) -> Pick:
    names = setup.regimes
    pairs = [
        ((a, b), f"{names[a]} against {names[b]}") for a, b in itertools.combinations(names, 2)
    ]
    return pick_field(
        f"{tab}_pair",
        "Regimes to compare",
        "The hardest pair is the one that needs most people, of those that start differently.",
        [(None, "The hardest pair"), *pairs],
        None,
        menu=True,
        when=when,
    )


def pair_names(
    setup: TrialSetup, pair: tuple[RegimeKey, RegimeKey] | None
) -> tuple[str, str] | None:
    """The two regimes' names; None leaves the choice to the planning function."""
    return None if pair is None else (setup.regimes[pair[0]], setup.regimes[pair[1]])


def read_completion(form: Form, dropout: Number) -> float | None:
    """The completion rate: one minus the typed dropout rate."""
    share = form.read(dropout)
    return None if share is None else round(1 - share, SHARE_DECIMALS)
