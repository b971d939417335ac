"""The Allocation tab: the best randomization probabilities."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

from htmltools import Tag, TagList, tags

from smarterlearn import planning
from smarterlearn._messages import TrialWarning, recorded
from smarterlearn._types import Column, Label
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    Group,
    Number,
    amount_field,
    count_field,
    short_key,
)
from smarterlearn.app._forms._wording import PageWording, errors_at_fields
from smarterlearn.app._planning._clusters import ClusterFields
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

#: The costs of the weight-loss example in Morciano and Moerbeek (2021), and a round number for the
#: option that the page adds to it. Any other treatment has none until the user says.
_EXAMPLE_COSTS: dict[Label, float] = {"PHY": 50, "NUT": 300, "NUT + PHY": 350, "Monitoring": 100}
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
EFFECT, ALPHA = effect_field("allocation"), alpha_field("allocation")


class _Clusters(ClusterFields):
    """The clusters' figures. Under a budget their size is optional."""

    def __init__(self, setup: TrialSetup) -> None:
        super().__init__(setup, "allocation_")
        hint = "Of recruiting and running one, besides its people's treatments."
        cost = amount_field("cluster_cost", "Cost of a cluster", help=hint, default=500, step=100)
        self.cost = self.figure(replace(cost, when=_BY_BUDGET))
        self.sizing = Choice(
            "cluster_sizing",
            "How large are the clusters?",
            "Larger clusters cost less for each person, but each person tells less.",
            "best",
            options={"best": "The best size for the budget", "given": "A size that I choose"},
            when=self.cost.when,
        )
        size = count_field("fixed_size", "People per cluster", "All are of this size.", 10)
        self.fixed_size = self.figure(replace(size, when=LIMIT.being("n")))
        chosen = _BY_BUDGET + self.sizing.being("given")
        self.chosen_size = self.figure(
            replace(size, id="chosen_size", same_as=size.id, when=chosen)
        )

    def group(self) -> Group:
        fields = [self.unit, self.icc, self.cost, self.sizing, self.chosen_size, self.fixed_size]
        return Group("Clusters", fields)


def _randomizations(setup: TrialSetup) -> list[tuple[int, Stage, Branch]]:
    stages = enumerate(setup.design.stages, 1)
    return [(k, stage, b) for k, stage in stages for b in structure.branches(stage) if b.randomized]


def _cost_fields(setup: TrialSetup) -> dict[tuple[Column, Label | None], Number]:
    """A field per stage and treatment. None stands for people whom the design gives none."""
    fields: dict[tuple[Column, Label | None], Number] = {}
    cost_field = partial(amount_field, step=10, when=_BY_BUDGET, watched=True)
    for k, stage in enumerate(setup.design.stages, 1):
        for branch in structure.branches(stage):
            for label in branch.labels:
                key, title = (
                    f"cost_{setup.number(stage, label)}",
                    f"{label_text(label)} at stage {k}",
                )
                cost = _EXAMPLE_COSTS.get(label)
                fields[stage.treatment, label] = cost_field(key, title, default=cost)
            if not branch.labels:
                title = f"Not randomized at stage {k}"
                fields[stage.treatment, None] = cost_field(f"cost_none_{k}", title, default=0)
    return fields


def _weight_fields(setup: TrialSetup) -> dict[tuple[str, str], Number]:
    """A field per pair of regimes. Those that start alike have no weight by default."""
    names, fields = setup.regimes, {}
    for a, b in itertools.combinations(names, 2):
        fields[names[a], names[b]] = amount_field(
            f"weight_{short_key(a, b)}",
            f"{names[a]}\nagainst {names[b]}",
            default=0 if a[0] == b[0] else 1,
            high=1e6,
            step=0.1,
            watched=True,
        )
    return fields


def _own_fields(setup: TrialSetup, stage: Stage, branch: Branch) -> dict[Label, Number]:
    """A field for each option of a randomization but one, which gets the rest."""
    first = setup.first_treatment(stage, branch)
    arm = None if first is None else setup.number(setup.design.stages[0], first)
    numbers = {label: setup.number(stage, label) for label in branch.labels}
    meaning = arm, [*setup.responses(stage, branch).values()], sorted(numbers.values())
    return {
        label: Number(
            f"own_{short_key(*meaning, numbers[label])}",
            f"{label_text(label)} for\n{setup.who(stage, branch)}",
            "",
            round(branch.probabilities[branch.labels.index(label)], 4),
            watched=True,
        )
        for label in sorted(numbers, key=numbers.__getitem__)[:-1]
    }


def groups(form: Form, setup: TrialSetup) -> list[Group]:
    own = [_own_fields(setup, stage, branch) for _, stage, branch in _randomizations(setup)]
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
            [field for fields in own for field in fields.values()],
            "The probability of each option, to set against the best. The last one gets the rest.",
        ),
    ]
    # A long list of comparisons would push the other fields far below their results.
    rest = importance + others if len(weights) <= _FEW_PAIRS else others + importance
    return [
        Group("Resources", [LIMIT, BUDGET, TOTAL]),
        _Clusters(setup).group(),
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
        """The Python that prints the cost, the power and that efficiency."""
        cost = "print('Total cost:', allocation.total_cost, allocation.total_cost_range)"
        return [
            *([cost] if "budget" in self.best.arguments else []),
            f"print(allocation.power({self.effect!r}, alpha={self.alpha!r}))",
            f"print('Efficiency of your own allocation:', allocation.efficiency({self.own!r}))",
        ]


def solve(form: Form, setup: TrialSetup) -> AllocationCalculation:
    """The optimal allocation for the typed costs and weights."""
    cost_fields, weight_fields = _cost_fields(setup), _weight_fields(setup)
    clusters = _Clusters(setup)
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
        "icc": form.read(clusters.icc),
        "cluster_cost": form.read(clusters.cost),
        "cluster_size": form.read(clusters.fixed_size if budget is None else clusters.chosen_size),
    }
    fields: dict[str, Field] = {
        "weights": leading,
        "n": TOTAL,
        "budget": BUDGET,
        "costs": next(iter(cost_fields.values())),
        "robust": MARGIN,
        "icc": clusters.icc,
        "cluster_cost": clusters.cost,
        "cluster_size": clusters.sizing if budget else clusters.fixed_size,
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
    for _, stage, branch in _randomizations(setup):
        fields = _own_fields(setup, stage, branch)
        shares = {label: form.read(field) for label, field in fields.items()}
        if None not in shares.values():
            rest = round(1 - math.fsum(shares.values()), SHARE_DECIMALS)
            own += [shares.get(label, rest) for label in branch.labels]
            if rest <= 0:
                form.refuse([*fields.values()][-1], "Leave some probability for the last option.")
    return own


def _path_text(setup: TrialSetup, path: tree.Path) -> str:
    words = []
    for stage, step in zip(setup.design.stages, path, strict=True):
        words += [setup.response(stage, step.branch), treatment_text(step.branch, step.label)]
    return " → ".join(filter(None, words))


def _total_cost(solution: AllocationCalculation) -> Tag | None:
    """What the trial is expected to cost, and how far an error in the rates can move that."""
    allocation = solution.best.result
    if allocation.total_cost is None or allocation.total_cost_range is None:
        return None
    text = f"At the Design tab's response rates, the total cost is {allocation.total_cost:,.0f}."
    low, high = allocation.total_cost_range
    excess = high / solution.best.arguments["budget"] - 1
    if solution.maximin:
        text += f" Over the possible rates it runs from {low:,.0f} to {high:,.0f}."
    if solution.maximin and excess > 0:
        text += f" That is up to {percent(excess)} over the budget."
        return display.notice(tags.span(text, id="total_cost"))
    return tags.p(text, id="total_cost")


def show(solution: AllocationCalculation, setup: TrialSetup) -> TagList:
    """The probabilities, the numbers expected on each path, and each comparison's power."""
    allocation = solution.best.result
    worst = "Worst-case efficiency" if solution.maximin else "Efficiency"
    balanced = f"{allocation.balanced_efficiency:.2f}"
    figures = [
        ("allocation_n", "Participants", f"{allocation.n:,}"),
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
        _total_cost(solution),
        *(display.notice(PageWording().text(caution)) for caution in solution.cautions),
        display.card(
            "Best randomization probabilities",
            display.table("probabilities", options_header, probabilities, 3),
            note="To be as precise as the best, an allocation with efficiency 0.80 needs 25% more "
            "participants or budget.",
        ),
        display.card(
            "Expected on each path",
            display.table("paths", ["Path", "Share", "Participants"], paths),
        ),
        display.card(
            "Power of each comparison",
            display.table("comparisons", ["Comparison", "Importance", "Power"], comparisons),
            note=f"For a difference of {solution.effect:g} standard deviations under the best "
            f"probabilities, each tested two-sided at the {solution.alpha:g} level.",
        ),
        display.assumptions(allocation.assumptions),
    )
