"""An ordinal outcome's levels in each group, and what follows from them."""

from smarterlearn._analysis import AnalysisResult, Levels, upper_first
from smarterlearn.report._blocks import Block, Figure, Table, numeric
from smarterlearn.report._sections._regimes import shown_pairs
from smarterlearn.report._sections._tables import level, multiplicity, printed, wald_text
from smarterlearn.report._sections._wording import RATIO_DECIMALS, favours, versus


def level_blocks(result: AnalysisResult, key: str) -> list[Block]:
    if result.levels is None:
        return []
    name, estimand = result.sample.final_name, result.estimand
    caption = f"{name}: each group's probabilities of the levels, from the worst to the best."
    settings = {"stage": estimand.stage, "names": result.words}
    figure = Figure(caption, "plot_levels", (result.model,), settings, {}, f"{key} levels")
    return [
        _levels_table(result, result.levels, key),
        figure,
        _odds_table(result, result.levels, key),
    ]


def median_levels(result: AnalysisResult, levels: Levels) -> dict[str, str]:
    """By each group's words, the level that holds the middle of its estimated distribution."""
    counts, column = levels.counts, result.spec.outcome.columns[-1]
    shares = levels.probabilities.table["estimate"].to_numpy().reshape(counts.shape)
    middles = counts.columns[(shares.cumsum(axis=1) >= 0.5).argmax(axis=1)]
    return {
        result.words[group]: result.sample.naming.codebook.level(column, middle)
        for group, middle in zip(counts.index, middles, strict=True)
    }


def _levels_table(result: AnalysisResult, levels: Levels, key: str) -> Table:
    counts, column = levels.counts, result.spec.outcome.columns[-1]
    shares = levels.probabilities.table["estimate"].to_numpy().reshape(counts.shape)
    rows = [
        [
            result.words[group],
            *(numeric("{} ({})", (k, 0), (100 * p, 1)) for k, p in zip(own, chances, strict=True)),
        ]
        for group, own, chances in zip(counts.index, counts.to_numpy(), shares, strict=True)
    ]
    header = [
        "Group",
        *(result.sample.naming.codebook.level(column, each) for each in counts.columns),
    ]
    note = (
        "Cells give the observed count, and in brackets the estimated percentage, which allows for "
        "the design and for missing ratings. Levels run from the worst to the best."
    )
    return Table(
        f"{result.sample.final_name} by level, n (%)", header, rows, note, name=f"{key} levels"
    )


def _odds_table(result: AnalysisResult, levels: Levels, key: str) -> Table:
    measures = {
        "Odds ratio": levels.odds_ratios,
        "Probability of winning": levels.win_probability,
        "Win odds": levels.win_odds,
    }
    rows, indented = [], set()
    for i in shown_pairs(result):
        rows.append([versus(result, result.pairs[i]), "", "", ""])
        for label, found in measures.items():
            indented.add(len(rows))
            if found is None:
                rows.append([label, "-", "", ""])
                continue
            cell = list(printed(found, tests=True, at_least=RATIO_DECIMALS).values())[i]
            rows.append([label, cell.estimate, cell.interval, cell.p])
    notes = [
        f"{upper_first(favours(result))}. Winning is having the better rating, with a tie as "
        "half; its probability and odds are unadjusted."
    ]
    if levels.win_odds is not None:
        notes.append(multiplicity(levels.win_odds))
    if None in measures.values():
        notes.append("Groups whose ratings do not overlap have no odds.")
    if levels.check is not None:
        notes.append(
            f"Check of proportional odds: {wald_text(levels.check, result.spec.alpha)}. It does "
            "not change the planned summary."
        )
    header = ["Comparison", "Estimate", f"{level(result.spec.alpha)} interval", "p"]
    caption = f"{result.sample.final_name}: odds of a better level, and of winning"
    return Table(
        caption, header, rows, " ".join(filter(None, notes)), indented=indented, name=f"{key} odds"
    )
