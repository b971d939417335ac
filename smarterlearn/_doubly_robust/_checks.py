"""Signs that an observational stage cannot be adjusted for: imbalance, and barred groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from smarterlearn._doubly_robust._history import HistoryScaler, weights_of
from smarterlearn._messages import Identifying, Kind, TrialWarning, listing
from smarterlearn._models import option_sets
from smarterlearn._types import TINY, Floats, Ints, Mask
from smarterlearn.trial import Trial, label_text, structure

#: The most people that a check uses. A convention, which bounds its cost.
_MAX_ROWS = 10_000
#: Products are formed among this many of the first columns of z.
_PRODUCT_COLUMNS = 20
#: An imbalance counts if its Bonferroni p is below the first, and its size, in standard deviations,
#: above the second: the usual bound for a standardized difference.
_IMBALANCE_LEVEL, _IMBALANCE_SIZE = 1e-3, 0.1
#: The trees that look for barred groups: their depth, and the fewest people and share in a leaf.
_DEPTH, _LEAF_PEOPLE, _LEAF_SHARE = 2, 20, 0.02
#: A leaf is barred if it has this many people, and chance alone is this unlikely to explain it.
_BARRED_PEOPLE, _BARRED_CHANCE = 60, 1e-8


def _treated(
    trial: Trial, k: int, among: Mask | bool
) -> list[tuple[tuple[int, ...], Sequence[int], Ints]]:
    """For each set of options that somebody was treated among: its histories, options and rows."""
    arrays = trial.stages[k]
    groups: list[tuple[tuple[int, ...], Sequence[int], Ints]] = []
    for each in option_sets(structure.declared(trial.design).stages[k]):
        rows = np.flatnonzero(among & arrays.randomized & np.isin(arrays.history, each.branches))
        if len(rows):
            groups.append((each.branches, each.options, rows[:: math.ceil(len(rows) / _MAX_ROWS)]))
    return groups


def _scaler(trial: Trial, k: int, rows: Ints) -> HistoryScaler:
    columns = structure.history_columns(structure.declared(trial.design), k)
    return HistoryScaler.of(trial, columns, rows)


def imbalance(
    trial: Trial, k: int, shares: Floats, among: Mask | bool = True
) -> list[TrialWarning]:
    """A warning if some function of the history predicts the treatment beyond these `shares`.

    If only some rows are checked, the shares were fitted to the others, whose chance imbalance
    adds to the variance.
    """
    checked = np.broadcast_to(among, trial.n)
    inflation = 1.0 if checked.all() else trial.n / (~checked).sum()
    stage = trial.design.stages[k]
    for _, options, rows in _treated(trial, k, among):
        scaler = _scaler(trial, k, rows)
        z, tested = (
            scaler.transform(trial, rows),
            list(options[1:] if len(options) == 2 else options),
        )
        pairs = np.array(
            [*combinations(range(min(z.shape[1], _PRODUCT_COLUMNS)), 2)], dtype=np.intp
        )
        pairs = pairs.reshape(-1, 2)
        terms = np.hstack([z, scaler.curves(z), z[:, pairs[:, 0]] * z[:, pairs[:, 1]]])
        terms -= terms.mean(axis=0)
        spread = np.sqrt(np.einsum("ij,ij->j", terms, terms) / len(rows))
        terms /= np.where(spread > np.sqrt(np.finfo(float).eps), spread, np.inf)
        errors = (trial.stages[k].treatment[rows, None] == tested) - shares[rows][:, tested]
        weighted = errors * weights_of(trial)[rows, None]
        sums, variances = terms.T @ weighted, (terms**2).T @ weighted**2
        if trial.cluster is not None:
            unit = np.unique(trial.cluster[rows], return_inverse=True)[1]
            for j, column in enumerate(weighted.T):
                totals = np.zeros((unit.max() + 1, terms.shape[1]))
                np.add.at(totals, unit, terms * column[:, None])
                variances[:, j] = (totals**2).sum(axis=0)
        statistics = np.abs(sums) / np.sqrt(np.maximum(inflation * variances, TINY))
        statistics[np.abs(sums) <= _IMBALANCE_SIZE * (weighted * errors).sum(axis=0)] = 0
        p = 2 * special.ndtr(-statistics.max(initial=0)) * max(statistics.size, 1)
        if p < _IMBALANCE_LEVEL:
            name = _term_names(scaler, pairs)[statistics.max(axis=1).argmax()]
            warning = Kind.MISSPECIFIED.warning(
                f"Who got which {stage.treatment!r} depends on {name} in a way that the propensity "
                f"model misses (p = {p:.1g}), so values may be confounded.",
                "Give propensity and outcome_model formulas with that term, or flexible models.",
                column=stage.treatment,
            )
            return [warning]
    return []


def _term_names(scaler: HistoryScaler, pairs: Ints) -> list[str]:
    names = [feature.name for feature in scaler.features]
    curved = [names[j] for j in scaler.curved]
    return [
        *names,
        *(f"the square of {name}" for name in curved),
        *(f"a bend in {name}" for _ in scaler.knots for name in curved),
        *(f"{names[a]} * {names[b]}" for a, b in pairs),
    ]


@dataclass(frozen=True)
class BarredGroup:
    """People with some histories, of whom so many never got an option that it cannot be chance."""

    k: int
    branches: tuple[int, ...]
    option: int
    scaler: HistoryScaler
    #: Each a column of z, a threshold, and whether the group lies above it.
    conditions: tuple[tuple[int, float, bool], ...]
    count: int

    def holds(self, trial: Trial, rows: Ints) -> Mask:
        """Which of these rows are in the group."""
        inside = np.isin(trial.stages[self.k].history[rows], self.branches)
        z = self.scaler.transform(trial, rows)
        for column, threshold, above in self.conditions:
            inside &= (z[:, column] > threshold) == above
        return inside

    @property
    def text(self) -> str:
        parts = []
        for j, threshold, above in self.conditions:
            feature, mean, scale = (
                self.scaler.features[j],
                self.scaler.mean[j],
                self.scaler.scale[j],
            )
            if feature.is_level:
                parts.append(
                    f"{feature.column} {'=' if above else '!='} {label_text(feature.level)}"
                )
            else:
                cut = round(mean + scale * threshold, 2 - math.floor(math.log10(scale)))
                parts.append(f"{feature.column} {'>' if above else '<='} {cut:.12g}")
        return " and ".join(parts)


def barred_groups(trial: Trial, k: int) -> list[BarredGroup]:
    """Grow a small tree for each option, and keep the large leaves in which nobody got it."""
    from sklearn.tree import DecisionTreeClassifier

    found = []
    for branches, options, rows in _treated(trial, k, True):
        if len(rows) <= _BARRED_PEOPLE:
            continue
        scaler, received = _scaler(trial, k, rows), trial.stages[k].treatment[rows]
        if not scaler.features:
            continue
        z, smallest = scaler.transform(trial, rows), max(_LEAF_PEOPLE, int(_LEAF_SHARE * len(rows)))
        grower = DecisionTreeClassifier(
            criterion="entropy", max_depth=_DEPTH, min_samples_leaf=smallest, random_state=0
        )
        for option in options:
            got = received == option
            # Two options have one tree.
            if option == options[0] or len(options) > 2:
                tree = grower.fit(z, got).tree_
            nodes: list[tuple[int, Mask, tuple[tuple[int, float, bool], ...]]]
            nodes = [(0, np.ones(len(rows), dtype=bool), ())]
            while nodes:
                node, inside, conditions = nodes.pop()
                units = len(
                    np.unique((rows if trial.cluster is None else trial.cluster[rows])[inside])
                )
                unlikely = (1 - got.mean()) ** units < _BARRED_CHANCE
                if unlikely and inside.sum() >= _BARRED_PEOPLE and not got[inside].any():
                    count = int(inside.sum())
                    found.append(BarredGroup(k, branches, option, scaler, conditions, count))
                elif tree.children_left[node] >= 0:
                    column, cut = int(tree.feature[node]), float(tree.threshold[node])
                    for child, above in (tree.children_left, False), (tree.children_right, True):
                        side = inside & ((z[:, column] > cut) == above)
                        others = (c for c in conditions if (c[0], c[2]) != (column, above))
                        nodes.append((child[node], side, (*others, (column, cut, above))))
    return found


def barred_warnings(
    groups: Sequence[BarredGroup], trial: Trial, choices: Sequence[Ints], who: str = "the regime"
) -> list[TrialWarning]:
    """A warning for each group in which these `choices` recommend the option that nobody got."""
    warnings = []
    for group in groups:
        stage = trial.design.stages[group.k]
        count = group.holds(trial, np.flatnonzero(choices[group.k] == group.option)).sum()
        if count:
            option = f"{stage.treatment!r} = {listing([structure.labels(stage)[group.option]])}"
            problem = (
                f"None of {group.count} people with "
                + Identifying(group.text, "a certain history")
                + f" got {option}, yet {who} recommends it to {count} such people. The data say "
                "nothing of its effect on them."
            )
            remedy = "Set the learner's min_probability=0.05 to recommend only what was in use."
            warnings.append(Kind.WEIGHTS.warning(problem, remedy, column=stage.treatment))
    return warnings
