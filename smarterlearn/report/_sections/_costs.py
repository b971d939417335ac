"""An analysis's costs, set against its effects."""

from dataclasses import replace

import numpy as np

from smarterlearn._analysis import AnalysisResult, CostEffectiveness, present, summary_of
from smarterlearn.inference import CostEffect, contents
from smarterlearn.report._blocks import Block, Figure, Table, numeric
from smarterlearn.report._sections._assumptions import conditions
from smarterlearn.report._sections._observed import dropouts_counted
from smarterlearn.report._sections._regimes import higher_is_better, shown_pairs
from smarterlearn.report._sections._tables import level, multiplicity, printed
from smarterlearn.report._sections._wording import effect_decimals, title, versus

_PROBABILITY_DECIMALS = 3


def cost_blocks(result: AnalysisResult, key: str) -> list[Block]:
    found = result.cost_effectiveness
    if found is None:
        return []
    costs, alpha = present(found.costs.effects), result.spec.alpha
    names = {costs.table.index[i]: versus(result, result.pairs[i]) for i in shown_pairs(result)}
    blocks: list[Block] = [_table(result, found, key)]
    arguments = (costs.estimates, found.improvement, list(found.net_benefits))
    settings = {"alpha": alpha, "names": names}
    cost = f"Difference in {found.costs.spec.outcome.name}"
    caption = f"The cost-effectiveness plane, with {level(alpha)} confidence ellipses."
    axes = {"x": f"Improvement in {title(result)}", "y": cost}
    plot = "plot_cost_effectiveness"
    blocks.append(
        Figure(caption, plot, arguments, settings | {"kind": "plane"}, axes, f"{key} cost plane")
    )
    if found.net_benefits:
        caption = (
            "Acceptability: the confidence in a positive net benefit of the group named first."
        )
        settings = settings | {"kind": "acceptability"}
        blocks.append(Figure(caption, plot, arguments, settings, {}, f"{key} acceptability"))
    return blocks


def _table(result: AnalysisResult, found: CostEffectiveness, key: str) -> Table:
    costs, name = found.costs, found.costs.spec.outcome.name
    effects, rows, indented = present(costs.effects), list[list[str]](), set()
    for group, cell in printed(present(costs.means)).items():
        seen = costs.sizes[group] - dropouts_counted(costs, group)
        label = f"Mean {name} with {result.words[group]} (n = {seen:,})"
        rows.append([label, cell.estimate, cell.interval, ""])
    improvement = replace(present(result.effects), estimates=found.improvement, margin=None)
    gains = list(printed(improvement, tests=True, at_least=effect_decimals(result)).values())
    differences = list(printed(effects, tests=True).values())
    benefits = {w: list(printed(b, tests=True).values()) for w, b in found.net_benefits.items()}
    chances = CostEffect(contents(effects.estimates), contents(found.improvement)).acceptability(
        np.array(list(benefits))
    )
    for i in shown_pairs(result):
        rows.append([versus(result, result.pairs[i]), "", "", ""])
        start = len(rows)
        rows.append([f"Difference in {name}", differences[i].estimate, differences[i].interval, ""])
        rows.append(["Improvement", gains[i].estimate, gains[i].interval, ""])
        label = _ratio_words(differences[i].estimate.values[0], gains[i].estimate.values[0])
        rows.append([label, *_ratio_cells(*found.ratios.iloc[i]), ""])
        for w, (worth, cells) in enumerate(benefits.items()):
            chance = numeric("{}", (chances[w, i], _PROBABILITY_DECIMALS))
            rows.append(
                [
                    f"Net benefit at {worth:,.12g} a unit",
                    cells[i].estimate,
                    cells[i].interval,
                    chance,
                ]
            )
        indented |= set(range(start, len(rows)))
    header = ["Quantity", "Estimate", f"{level(result.spec.alpha)} interval", "Acceptability"]
    change = "rise" if higher_is_better(result) else "fall"
    compared = summary_of(result).compared(result.sample, result.estimand)
    notes = [
        f"A unit of improvement is a {change} of 1 in the {compared}. The ratio has Fieller's "
        "limits, which are unbounded if the improvement's own interval includes 0.",
        f"For {name}, n counts those with a value. {conditions(costs)} {multiplicity(effects)}",
    ]
    if benefits:
        notes[0] += " Acceptability is the confidence that the net benefit is positive."
    width = len(header) if benefits else -1
    body = [row[:width] for row in rows]
    caption = f"{title(result)}: cost-effectiveness"
    return Table(
        caption,
        header[:width],
        body,
        "\n".join(notes).strip(),
        indented=indented,
        name=f"{key} costs",
    )


def _ratio_words(cost: float, improvement: float) -> str:
    """The name of the ratio, whose sign alone does not say which group it speaks for."""
    if cost < 0 and improvement < 0:
        return "Saving per unit lost"
    if cost * improvement >= 0:
        return "Cost per unit of improvement"
    return f"Cost per unit ({'cheaper and better' if cost < 0 else 'dearer and worse'})"


def _ratio_cells(estimate: float, low: float, high: float) -> list[str]:
    size = abs(estimate) if np.isfinite(estimate) and estimate else 1
    decimals = max(0, 2 - int(np.floor(np.log10(size))))
    limits = numeric("{} to {}", (low, decimals), (high, decimals))
    return [
        numeric("{}", (estimate, decimals)),
        limits if np.isfinite([low, high]).all() else "unbounded",
    ]
