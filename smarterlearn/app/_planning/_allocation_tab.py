"""The Allocation tab: the best randomization probabilities."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from htmltools import TagList

from smarterlearn import planning
from smarterlearn._messages import TrialWarning, recorded
from smarterlearn._types import Column, Label
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    Form,
    Group,
    Number,
    amount_field,
    count_field,
)
from smarterlearn.app._forms._wording import PageWording, errors_at_fields
from smarterlearn.app._planning._setup import (
    SHARE_DECIMALS,
    Calculation,
    TrialSetup,
    call_planner,
    treatment_text,
)
from smarterlearn.app._planning._shared_fields import alpha_field, effect_field
from smarterlearn.planning import Allocation, percent
from smarterlearn.trial import Branch, Stage, label_text, structure, tree

#: The costs of the weight-loss example in Morciano and Moerbeek (2021).
_EXAMPLE_COSTS: dict[Label, float] = {"PHY": 50, "NUT": 300, "NUT + PHY": 350}
#: What any other treatment costs until the user says: a round number.
_DEFAULT_COST = 100
#: The pairs among four regimes, as in the commonest design.
_FEW_PAIRS = 6

LIMIT = Choice(
    "limit",
    "What is fixed?",
    "Under a budget, cheaper treatments get more participants.",
    "budget",
    options={"budget": "The budget", "n": "The number of participants"},
)
_BY_BUDGET = LIMIT.being("budget")
BUDGET = Number(
    "budget",
    "Budget",
    "The total for all treatments, in any currency.",
    100_000,
    high=1e12,
    ends="(]",
    step=1000,
    when=_BY_BUDGET,
)
TOTAL = count_field(
    "total",
    "Number of participants",
    "Everyone who is randomized at the first stage.",
    250,
    when=LIMIT.being("n"),
)
CRITERION = Choice(
    "criterion",
    "How sure are the response rates?",
    "A maximin allocation does best in the worst case over a range of rates.",
    "local",
    options={
        "local": "Take them as given (locally optimal)",
        "maximin": "Allow for error (maximin)",
    },
)
MARGIN = Number(
    "margin",
    "Possible error in each rate",
    "0.05 allows a rate of 0.25 to lie between 0.20 and 0.30.",
    0.05,
    step=0.01,
    when=CRITERION.being("maximin"),
)
UNIT = Choice(
    "allocation_unit",
    "Who is randomized?",
    "Clusters are whole clinics, schools or the like, which respond as a whole.",
    "people",
    options={"people": "Individuals", "clusters": "Clusters"},
)
_CLUSTERS = UNIT.being("clusters")
ICC = Number(
    "allocation_icc",
    "Intraclass correlation",
    "How alike the outcomes of two people in one cluster are, from 0 to 1.",
    0.05,
    ends="[)",
    step=0.01,
    when=_CLUSTERS,
)
CLUSTER_COST = amount_field(
    "cluster_cost",
    "Cost of a cluster",
    help="Of recruiting and running one, besides its people's treatments.",
    default=500,
    step=100,
    when=_CLUSTERS + _BY_BUDGET,
)
SIZING = Choice(
    "cluster_sizing",
    "How large are the clusters?",
    "Larger clusters cost less for each person, but each person tells less.",
    "best",
    options={"best": "The best size for the budget", "given": "A size that I choose"},
    when=_CLUSTERS + _BY_BUDGET,
)
_size_field = partial(
    count_field, label="People per cluster", help="All are of this size.", default=10
)
#: Under a budget the size is optional, and for a fixed number of people it is needed.
CHOSEN_SIZE = _size_field("chosen_size", when=SIZING.when + SIZING.being("given"))
FIXED_SIZE = _size_field("fixed_size", when=_CLUSTERS + LIMIT.being("n"))
EFFECT, ALPHA = effect_field("allocation"), alpha_field("allocation")


def _randomizations(setup: TrialSetup) -> list[tuple[int, Stage, Branch]]:
    stages = enumerate(setup.design.stages, 1)
    return [(k, stage, b) for k, stage in stages for b in structure.branches(stage) if b.randomized]


def _cost_fields(setup: TrialSetup) -> dict[tuple[Column, Label | None], Number]:
    """A field per stage and treatment. None stands for people whom the design gives none."""
    fields: dict[tuple[Column, Label | None], Number] = {}
    for k, stage in enumerate(setup.design.stages, 1):
        for i, branch in enumerate(structure.branches(stage)):
            labels: Sequence[Label | None] = branch.labels or [None]
            for j, label in enumerate(labels):
                key = f"cost_{setup.source}_{k}_{i}_{j}"
                title = f"{'Not randomized' if label is None else label_text(label)} at stage {k}"
                cost = 0 if label is None else _EXAMPLE_COSTS.get(label, _DEFAULT_COST)
                field = amount_field(key, title, default=cost, step=10, when=_BY_BUDGET)
                fields.setdefault((stage.treatment, label), field)
    return fields


def _weight_fields(setup: TrialSetup) -> dict[tuple[str, str], Number]:
    """A field per pair of regimes. Those that start alike have no weight by default."""
    first = setup.design.stages[0].treatment
    pairs = list(itertools.combinations(enumerate(setup.design.embedded_regimes()), 2))
    differ = [a.rules.get(first) != b.rules.get(first) for (_, a), (_, b) in pairs]
    fields = {}
    for ((i, a), (j, b)), start_differently in zip(pairs, differ, strict=True):
        key, title = f"weight_{setup.key}_{i}_{j}", f"{a}\nagainst {b}"
        weight = 1 if start_differently or not any(differ) else 0
        fields[str(a), str(b)] = amount_field(key, title, default=weight, high=1e6, step=0.1)
    return fields


def _own_fields(setup: TrialSetup) -> list[list[Number]]:
    """For each randomization, a field per option but the last."""
    fields: list[list[Number]] = []
    for i, (_, stage, branch) in enumerate(_randomizations(setup)):
        fields.append([])
        for j, label in enumerate(branch.labels[:-1]):
            title = f"{label_text(label)} for\n{setup.who(stage, branch)}"
            share = round(branch.probabilities[j], 4)
            fields[i].append(Number(f"own_{setup.key}_{i}_{j}", title, "", share))
    return fields


def groups(setup: TrialSetup) -> list[Group]:
    weights = _weight_fields(setup).values()
    scale = "Only the ratios matter, and 0 leaves a comparison out."
    importance = [
        Group("Importance of each comparison", [f for f in weights if f.default], scale),
        Group(
            "Regimes that start alike", [f for f in weights if not f.default], scale, folded=True
        ),
    ]
    others = [
        Group("Response rates", [CRITERION, MARGIN]),
        Group("Power", [EFFECT, ALPHA]),
        Group(
            "Your own allocation",
            list(itertools.chain(*_own_fields(setup))),
            "The probability of each option, to set against the best. The last one gets the rest.",
        ),
    ]
    # A long list of comparisons would push the other fields far below their results.
    rest = importance + others if len(weights) <= _FEW_PAIRS else others + importance
    return [
        Group("Resources", [LIMIT, BUDGET, TOTAL]),
        Group("Clusters", [UNIT, ICC, CLUSTER_COST, SIZING, CHOSEN_SIZE, FIXED_SIZE]),
        Group(
            "Cost per participant",
            list(_cost_fields(setup).values()),
            "Each participant is charged for one treatment at each stage.",
            when=_BY_BUDGET,
        ),
        *rest,
    ]


@dataclass(frozen=True)
class AllocationCalculation:
    """The optimal allocation, and how the user's own compares with it."""

    best: Calculation[Allocation]
    #: The typed probabilities, one per option of each randomization.
    own: list[float]
    own_efficiency: float
    #: The power for each pair of regimes that has an importance.
    power: dict[tuple[str, str], float]
    effect: float
    alpha: float
    maximin: bool
    cautions: list[Warning]

    @property
    def statements(self) -> list[str]:
        """The Python that prints the power and that efficiency."""
        return [
            f"print(allocation.power({self.effect!r}, alpha={self.alpha!r}))",
            f"print('Efficiency of your own allocation:', allocation.efficiency({self.own!r}))",
        ]


def solve(form: Form, setup: TrialSetup) -> AllocationCalculation:
    """The optimal allocation for the typed costs and weights."""
    cost_fields, weight_fields = _cost_fields(setup), _weight_fields(setup)
    budget, n, margin = form.read(BUDGET), form.read(TOTAL), form.read(MARGIN)
    costs: dict[Column, dict[Label | None, float]] = {}
    for (treatment, label), field in cost_fields.items():
        costs.setdefault(treatment, {})[label] = form.read(field)
    weights = {pair: form.read(field) for pair, field in weight_fields.items()}
    leading = next(field for field in weight_fields.values() if field.default)
    if all(weight == 0 for weight in weights.values()):
        form.refuse(leading, "Give at least one comparison an importance above 0.")
    own = _read_own(form, setup)
    effect, alpha = form.read(EFFECT), form.read(ALPHA)
    weights = {pair: weight for pair, weight in weights.items() if weight}
    arguments = {
        "weights": weights,
        "n": n,
        "budget": budget,
        "costs": None if budget is None else costs,
        "robust": margin,
        "icc": form.read(ICC),
        "cluster_cost": form.read(CLUSTER_COST),
        "cluster_size": form.read(FIXED_SIZE if budget is None else CHOSEN_SIZE),
    }
    fields: dict[str, Field] = {
        "weights": leading,
        "n": TOTAL,
        "budget": BUDGET,
        "costs": next(iter(cost_fields.values())),
        "robust": MARGIN,
        "icc": ICC,
        "cluster_cost": CLUSTER_COST,
        "cluster_size": SIZING if budget else FIXED_SIZE,
        "effect": EFFECT,
        "alpha": ALPHA,
    }
    with recorded(TrialWarning) as cautions:
        best = call_planner(
            form, setup, "allocation", planning.optimal_allocation, arguments, fields
        )
    with errors_at_fields(fields):
        efficiency, power = best.result.efficiency(own), best.result.power(effect, alpha=alpha)
    powers = dict(zip(weights, power, strict=True))
    return AllocationCalculation(
        best, own, efficiency, powers, effect, alpha, margin is not None, cautions
    )


def _read_own(form: Form, setup: TrialSetup) -> list[float]:
    """The typed probabilities. The last option of each randomization gets the rest."""
    own: list[float] = []
    for fields in _own_fields(setup):
        shares = [form.read(field) for field in fields]
        if None not in shares:
            own += [*shares, round(1 - math.fsum(shares), SHARE_DECIMALS)]
            if own[-1] <= 0:
                form.refuse(fields[-1], "Leave some probability for the last option.")
    return own


def _path_text(setup: TrialSetup, path: tree.Path) -> str:
    words = []
    for stage, step in zip(setup.design.stages, path, strict=True):
        words += [setup.response(stage, step.branch), treatment_text(step.branch, step.label)]
    return " → ".join(filter(None, words))


def show(solution: AllocationCalculation, setup: TrialSetup) -> TagList:
    """The probabilities, the numbers expected on each path, and each comparison's power."""
    allocation = solution.best.result
    worst = "Worst-case efficiency" if solution.maximin else "Efficiency"
    units = "Participants" if setup.design.cluster is None or allocation.n_clusters else "Clusters"
    balanced = f"{allocation.balanced_efficiency:.2f}"
    figures = [
        ("allocation_n", units, f"{allocation.n:,}"),
        ("balanced_efficiency", f"{worst} of equal probabilities", balanced),
        ("own_efficiency", f"{worst} of your own allocation", f"{solution.own_efficiency:.2f}"),
    ]
    if allocation.n_clusters:
        size = f"Clusters of {allocation.cluster_size:,}"
        figures.insert(1, ("allocation_clusters", size, f"{allocation.n_clusters:,}"))
    options = [
        (str(k), label_text(label), setup.who(stage, branch))
        for k, stage, branch in _randomizations(setup)
        for label in branch.labels
    ]
    shares = zip(options, allocation.probabilities["probability"], solution.own, strict=True)
    probabilities = [[*option, f"{best:.2f}", f"{own:.2f}"] for option, best, own in shares]
    walked = zip(tree.paths(setup.design.stages), allocation.paths.itertuples(), strict=True)
    paths = [
        [_path_text(setup, path), f"{row.share:.1%}", f"{row.expected:,.1f}"]
        for path, row in walked
    ]
    comparisons = [
        [" against ".join(pair), percent(weight), "–" if math.isnan(power) else percent(power)]
        for (pair, power), weight in zip(
            solution.power.items(), allocation.comparisons["weight"], strict=True
        )
    ]
    options_header = ["Stage", "Treatment", "For", "Best", "Yours"]
    return TagList(
        display.headline(*figures),
        *(display.notice(PageWording().text(caution)) for caution in solution.cautions),
        display.card(
            "Best randomization probabilities",
            display.table("probabilities", options_header, probabilities, 3),
            note="To be as precise as the best, an allocation with efficiency 0.80 needs 25% more "
            "participants or budget.",
        ),
        display.card(
            "Expected on each path", display.table("paths", ["Path", "Share", units], paths)
        ),
        display.card(
            "Power of each comparison",
            display.table("comparisons", ["Comparison", "Importance", "Power"], comparisons),
            note=f"For a difference of {solution.effect:g} standard deviations under the best "
            f"probabilities, each tested two-sided at the {solution.alpha:g} level.",
        ),
        display.assumptions(allocation.assumptions),
    )
