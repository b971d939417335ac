"""Rules that give degrees of freedom to any contrast of some estimates."""

from dataclasses import dataclass

import numpy as np

from smarterlearn._types import Floats
from smarterlearn.inference._intervals._wald import DfRule

#: A weight below this share of a contrast's largest is rounding error.
_NO_WEIGHT = 1e-12


@dataclass(frozen=True)
class FixedDf:
    """One figure per estimate; a contrast takes the smallest among those that it involves."""

    df: Floats

    def __call__(self, weights: Floats) -> Floats:
        involved = np.abs(weights) > _NO_WEIGHT * np.abs(weights).max(1, keepdims=True, initial=0)
        return np.where(involved, self.df, np.inf).min(axis=1, initial=np.inf)


@dataclass(frozen=True)
class MappedDf:
    """The rule for estimates that are, to first order, `jacobian` times other estimates."""

    rule: DfRule
    jacobian: Floats

    def __call__(self, weights: Floats) -> Floats:
        return self.rule(weights @ self.jacobian)


class _MappedJointDf(MappedDf):
    def hotelling(self, weights: Floats) -> float:
        return self.rule.hotelling(weights @ self.jacobian)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class FewestDf:
    """The smallest figure of several rules, all of which have a joint form."""

    rules: tuple[DfRule, ...]

    def __call__(self, weights: Floats) -> Floats:
        return np.min([rule(weights) for rule in self.rules], axis=0)

    def hotelling(self, weights: Floats) -> float:
        return min(rule.hotelling(weights) for rule in self.rules)  # type: ignore[attr-defined]


def mapped(rule: DfRule, jacobian: Floats) -> DfRule:
    """Carry a rule, with its joint form if it has one, over to functions of its estimates."""
    return (_MappedJointDf if hasattr(rule, "hotelling") else MappedDf)(rule, jacobian)


@dataclass(frozen=True)
class _FewestSingleDf:
    """The smallest figure of several rules, for one contrast at a time."""

    rules: tuple[DfRule, ...]

    def __call__(self, weights: Floats) -> Floats:
        return np.min([rule(weights) for rule in self.rules], axis=0)


def fewest(first: DfRule, second: DfRule) -> DfRule:
    """The smaller figure of two rules for the same contrasts; joint, if both of them are."""
    rules = {
        id(rule): rule
        for given in (first, second)
        for rule in (given.rules if isinstance(given, FewestDf | _FewestSingleDf) else (given,))
    }
    joint = all(hasattr(rule, "hotelling") for rule in rules.values())
    return (FewestDf if joint else _FewestSingleDf)(tuple(rules.values()))
