"""The sections of a report that give the results of a plan."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn.inference import SCALES, contents, decimals_for, row_decimals
from smarterlearn.report import _curves, _sections
from smarterlearn.report._analysis import RESULTS
from smarterlearn.report._assumptions import (
    adjusted_for,
    adjustment,
    conditions,
    gain_from_adjusting,
    missing_data,
)
from smarterlearn.report._blocks import Block, Figure, Table, Text, numeric
from smarterlearn.report._comparisons import RATIOS, PairResult, PlannedResult
from smarterlearn.report._describe import participants
from smarterlearn.report._study import PlanFindings
from smarterlearn.report._tables import (
    count_cell,
    level,
    multiplicity,
    p_cell,
    p_text,
    printed,
    wald_text,
)
from smarterlearn.report._wording import Word

_CHECKS = {
    "unadjusted": "Unadjusted",
    "complete": "Complete cases",
    "impute": "Multiple imputation",
}
#: A label, whether it is indented, and the cells by column.
_Row = tuple[str, bool, dict[str, Any]]


def _versus(comparison: PairResult, pair: tuple[str, str]) -> str:
    return " vs ".join(comparison.words[name] for name in pair)


def title(result: PlannedResult) -> str:
    """What an analysis estimates."""
    analysis, summary = result.main.analysis, result.main.summary
    plain = analysis.final_name if summary == "final" else analysis.quantity(summary)
    return result.entry.name or plain


def _of_risks(comparison: PairResult) -> bool:
    """Whether the groups' means are risks of a binary outcome, which have ratios."""
    risks = contents(comparison.effect.estimates).scale == "risk_difference"
    return risks and comparison.analysis.plan.event is None


def _decimals(main: PairResult) -> int:
    """Those of the groups' means, which all rows of the analysis share. Ratios get two."""
    return 2 if main.means is None else decimals_for(main.means.table["std_error"]) or 0


def _p(result: PlannedResult) -> float:
    """The p-value of an analysis as a whole."""
    main = result.main
    if len(main.pairs) > 1 and main.test is not None:
        return main.test.p_value
    return main.effect.table["p_value"].min()


def finding(result: PlannedResult) -> str:
    """An analysis in a sentence or two."""
    main, alpha = result.main, result.main.effect.alpha
    holm = "" if result.holm is None else f" By Holm's method, {p_text(result.holm, alpha)}."
    end = f"{holm} This is {_sections.lower_first(adjustment(main.analysis, main.summary))}"
    if len(main.pairs) > 1:
        test = f"smallest adjusted {p_text(_p(result), alpha)}"
        if main.test is not None:
            test = f"test that all are equal: {wald_text(main.test, alpha)}"
        verdict = f" {_sections.verdict(main.analysis, main.summary)}".rstrip()
        return f"{title(result)}, in {len(main.words)} groups; {test}.{verdict}{end}"
    effect = next(iter(printed(main.effect, tests=True, at_least=_decimals(main)).values())).stated(
        test=True
    )
    if main.means is None:
        return f"{title(result)}, {_versus(main, main.pairs[0])}: {effect}.{end}"
    means = printed(main.means)
    groups = " and ".join(f"{means[g].estimate} with {main.words[g]}" for g in main.pairs[0])
    better = "Higher" if main.analysis.plan.greater_is_better else "Lower"
    groups = f"{'a mean of ' * (main.summary == 'final' and not _of_risks(main))}{groups}"
    return f"{title(result)}: {groups}, a difference of {effect}. {better} is better.{end}"


def summary_section(study: PlanFindings) -> list[Block]:
    """The participants, and the primary analyses or else the first."""
    leading = [r for r in study.planned if r.entry.role == "primary"] or study.planned[:1]
    texts = [f"{r.entry.role.capitalize()} analysis. {finding(r)}" for r in leading]
    return [
        *(Text(text, detail=True) for text in (*texts, participants(study.lead))),
        *(_sections.learned_summary(study.learned) if study.learned else []),
        *_sections.cautions(study.lead, study.messages),
    ]


def _pair_rows(
    comparison: PairResult, start: str, positions: Sequence[int], decimals: int
) -> Iterator[_Row]:
    """A row for each pair of groups, with its ratios under it. `start` begins each label."""
    effects = list(printed(comparison.effect, tests=True, at_least=decimals).values())
    means = {} if comparison.means is None else printed(comparison.means, at_least=decimals)
    ratios = {
        name: list(printed(r, tests=True, at_least=2).values())
        for name, r in comparison.ratios.items()
    }
    for i in positions:
        pair, effect = comparison.pairs[i], effects[i]
        cells: dict[str, Any] = {
            "estimate": effect.estimate,
            "interval": effect.interval,
            "p": effect.p,
        }
        for side, name in zip(("first", "second"), pair, strict=True):
            size = comparison.sizes[name], 0
            cells[side] = numeric("({})", size)
            if means:
                mean = means[name].estimate
                cells[side] = numeric("{} ({})", (mean.values[0], mean.decimals[0]), size)
        several = len(comparison.pairs) > 1
        yield ": ".join(filter(None, [start, _versus(comparison, pair) * several])), True, cells
        for name in RATIOS.values() if _of_risks(comparison) and not start else ():
            ratio = ratios[name][i] if name in ratios else None
            cells = (
                {"estimate": ratio.estimate, "interval": ratio.interval}
                if ratio
                else {"estimate": "-"}
            )
            yield name.capitalize(), True, cells


def _rows(result: PlannedResult, number: str, name_groups: bool) -> list[_Row]:
    main, alpha = result.main, result.main.effect.alpha
    positions: Sequence[int] = range(len(main.pairs))
    if f"{RESULTS.get(main.summary)} comparisons" in main.analysis.results:
        shown, _ = _sections.leading_pairs(main.analysis, RESULTS[main.summary])
        names = list(main.effect.table.index)
        positions = positions if shown is None else [names.index(name) for name in shown]
    rows, heading = list(_pair_rows(main, "", positions, _decimals(main))), number + title(result)
    holm = {} if result.holm is None else {"holm": p_cell(result.holm, alpha)}
    if len(main.pairs) > 1:
        rows.insert(0, (heading, False, {"p": p_cell(_p(result), alpha), **holm}))
    else:
        heading += f"; {_versus(main, main.pairs[0])}" * name_groups
        rows[0] = heading, False, rows[0][2] | holm
    for check, comparison in result.sensitivity.items():
        rows += _pair_rows(comparison, _CHECKS[check], positions, _decimals(main))
    return rows


def _note(result: PlannedResult) -> str:
    main, entry = result.main, result.entry
    plan, sentences = main.analysis.plan, [conditions(main.analysis, main.summary)]
    if entry.stage is not None and entry.stage != plan.design.stages[0].treatment:
        sentences.append(
            "These are means of everyone under the regimes that pick each option; among those who "
            "face the choice, the options differ by more."
            if main.summary in ("average", "change")
            else "Among those randomized at this stage."
            + " Time runs from that decision." * (plan.event is not None)
        )
    if entry.outcome.event and entry.outcome.horizon is None and main.means is not None:
        sentences.append("The plan sets no horizon, so the numbers at risk did.")
    if len(main.pairs) > 1:
        whole = "the smallest of those below it"
        if main.test is not None:
            whole = "of the test that all groups are equal"
        why = "" if main.test is None else _sections.against_pairs(_p(result), main.effect)
        sentences += [multiplicity(main.effect), f"The first p-value is {whole}.{why}"]
    elif main.test is not None:
        sentences.append(f"Log-rank test: {wald_text(main.test, plan.alpha)}.")
    if _of_risks(main) and len(main.ratios) < len(RATIOS):
        sentences.append("A risk of 0 or 1 leaves a ratio undefined.")
    complete = result.sensitivity.get("complete", main if entry.missing == "complete" else None)
    if complete is not None and entry.adjust and not adjusted_for(complete.analysis, main.summary):
        sentences.append("The complete cases are compared without adjustment.")
    if "tipping_point" in entry.sensitivity and not missing_data(main.analysis, "final"):
        sentences.append("No outcome is missing, so there is no tipping point.")
    return " ".join(filter(None, sentences))


def role_table(role: str, results: list[PlannedResult]) -> Table:
    """The analyses of one role, a row each, with their sensitivity analyses under them."""
    pairs = {tuple(r.main.words[g] for g in pair) for r in results for pair in r.main.pairs}
    first, second = next(iter(pairs)) if len(pairs) == 1 else ("First group", "Second group")
    notes = [_note(result) for result in results]
    numbers = [f"{i}. " * (len(set(notes)) > 1) for i in range(1, len(results) + 1)]
    rows = [
        row for r, i in zip(results, numbers, strict=True) for row in _rows(r, i, len(pairs) > 1)
    ]
    ratios = any(r.main.ratios or r.main.means is None for r in results)
    scales = {contents(r.main.means.estimates).scale for r in results if r.main.means is not None}
    quantity = "proportion " if scales == {"probability"} else "mean " * bool(scales)
    headings = {
        "first": f"{first}\n{quantity}(n)",
        "second": f"{second}\n{quantity}(n)",
        "estimate": ("Difference\nor ratio" if ratios else "Difference")
        if scales
        else "Hazard ratio",
        "interval": f"{level(results[0].main.effect.alpha)} interval",
        "p": "p",
        "holm": "Holm p",
    }
    used = [key for key in headings if any(cells.get(key) for _, _, cells in rows)]
    note = notes[0]
    if numbers[0]:
        alike = {
            text: [str(i) for i, other in enumerate(notes, 1) if other == text] for text in notes
        }
        note = " ".join(f"{', '.join(own)}. {text}" for text, own in alike.items())
    if "holm" in used:
        note += f" Holm's p-values allow for the {len(results)} primary analyses; intervals do not."
    elif len(results) > 1:
        note += " Nothing allows for the number of these analyses."
    return Table(
        f"Results of the {role} {'analyses' if len(results) > 1 else 'analysis'}",
        ["Outcome", *(headings[key] for key in used)],
        [[label, *(cells.get(key, "") for key in used)] for label, _, cells in rows],
        note,
        indented={i for i, row in enumerate(rows) if row[1]},
        name=role,
    )


def _tipping_blocks(result: PlannedResult) -> list[Block]:
    if result.tipping is None:
        return []
    (found, shifted), main = result.tipping, result.main
    table, analysis = found.tipping_points, main.analysis
    decimals = decimals_for(main.effect.table["std_error"])
    names = [_versus(main, pair) for pair in main.pairs]

    def shift(value: float) -> Any:
        return "none" if np.isnan(value) else numeric("{}", (value, decimals))

    rows = [
        [
            name,
            p_cell(row["p_value"], found.alpha),
            shift(row["tips_below"]),
            shift(row["tips_above"]),
        ]
        for name, (_, row) in zip(names, table.iterrows(), strict=True)
    ]
    meaning = f"outcomes of dropouts with {shifted}, against similar participants who stayed"
    note = (
        f"The nearest shift in the {meaning}, at which the p-value crosses {found.alpha:g}. Shifts "
        f"of up to {shift(found.table['shift'].max())} were tried."
    )
    if main.effect.adjust or result.entry.missing != "model":
        note += " Here each comparison stands alone, and dropouts' outcomes are predicted."
    caption = f"Tipping points for the {_sections.lower_first(analysis.quantity('final'))}"
    header = ["Comparison", "p without a shift", "Shift down", "Shift up"]
    return [Table(caption, header, rows, note, name=f"{result.key} tipping")]


def role_section(study: PlanFindings, role: str, word: Word, drawn: set[Any]) -> list[Block]:
    """The table of one role's analyses, and what stands behind them. `drawn` holds the figures of
    the sections before, which are not repeated.
    """
    results = [result for result in study.planned if result.entry.role == role]
    blocks: list[Block] = [role_table(role, results)] if results else []
    for result in results:
        entry, analysis, summary = result.entry, result.main.analysis, result.main.summary
        if role == "primary" and summary not in ("average", "change"):
            blocks += [Text(word(advice)) for advice in [gain_from_adjusting(analysis)] if advice]
        blocks += _tipping_blocks(result)
        if analysis.best_set:
            blocks += _sections.regime_blocks(analysis, summary, f"{result.key} regimes")
            blocks += _sections.verdict_blocks(analysis, summary)
        key = (
            entry.outcome.name,
            analysis.plan.by_option,
            entry.regimes if analysis.survival else None,
        )
        if key not in drawn and analysis.trajectories is not None:
            blocks.append(_curves.trajectory_figure(analysis, f"{result.key} curves"))
            drawn.add(key)
        elif key not in drawn and analysis.survival is not None:
            blocks += _curves.survival_blocks(analysis, f"{result.key} survival")
            drawn.add(key)
    return blocks


def subgroup_blocks(result: PlannedResult) -> list[Block]:
    """One analysis by subgroup, as a table and a forest plot with the same digits."""
    if not result.subgroups:
        return []
    main, alpha = result.main, result.main.effect.alpha
    analysis, codebook = main.analysis, main.analysis.naming.codebook
    parts = [part.estimates for part, _ in result.subgroups.values()]
    overall = contents(parts[0]).subgroups.overall  # type: ignore[union-attr]
    drawn = parts if overall is None else [overall, *parts]
    table, scale = pd.concat([e.summary(alpha) for e in drawn]), contents(parts[0]).scale
    counts = [count for e in drawn for count in ([np.nan] * len(e) if e.n is None else e.n)]
    cells = (
        [
            count_cell(n),
            numeric("{}", (row["estimate"], d)),
            numeric("{} to {}", (row["ci_low"], d), (row["ci_high"], d)),
            "",
        ]
        for n, (_, row), d in zip(
            counts, table.iterrows(), row_decimals(table, SCALES[scale].null), strict=True
        )
    )
    comparisons = list(dict.fromkeys(contents(parts[0]).subgroups.comparisons))  # type: ignore[union-attr]
    named = dict(zip(comparisons, (_versus(main, pair) for pair in main.pairs), strict=False))
    ends = {c: f", {named.get(c, c)}" * (len(comparisons) > 1) for c in comparisons}
    rows = [[f"Overall{end}", *next(cells)] for end in ends.values() if overall is not None]
    indented = set()
    for column, (part, test) in result.subgroups.items():
        groups: Any = contents(part.estimates).subgroups
        rows.append(
            [codebook.label(column), "", "", "", p_cell(test.p_value if test else np.nan, alpha)]
        )
        for text, value, pair in zip(groups.levels, groups.values, groups.comparisons, strict=True):
            indented.add(len(rows))
            name = text.replace("<=", "≤") if value is None else codebook.level(column, value)
            rows.append([name + ends.get(pair, ""), *next(cells)])
    quantity = "Hazard ratio" if scale == "ratio" else "Difference"
    header = ["Subgroup", "n", quantity, f"{level(alpha)} interval", "Interaction p"]
    versus = f", {_versus(main, main.pairs[0])}" * (len(main.pairs) == 1)
    caption = f"{title(result)}{versus}: planned subgroups of the {result.entry.role} analysis"
    note = f"{adjustment(analysis, main.summary)} Nothing allows for the number of subgroups."
    if main.summary in ("average", "change"):
        note += (
            f" Subgroups compare each participant's own {main.summary}, among those randomized, so "
            "the overall row can differ from the estimate by the trajectories."
        )
    elif result.entry.missing == "impute":
        note += (
            " Dropouts' outcomes are predicted within subgroups here, so the overall row can "
            "differ from the imputed estimate."
        )
    settings = {"labels": codebook.labels, "levels": codebook.levels, "alpha": alpha}
    axes, name = {"x": quantity + versus}, f"{result.key} subgroups"
    return [
        Table(caption, header, rows, note, indented=indented, name=name),
        Figure(f"{caption}.", "plot_subgroups", (parts,), settings, axes, name),
    ]
