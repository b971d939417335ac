"""The engine behind the two-stage trials with repeated measures.

A study states its regimes' mean curves. Response depends on the outcome's error at the first
assessment, and the second treatment moves only those who have begun it, by just enough for the
regime means to follow the stated curves. So the truth is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from smarterlearn._messages import check_count, check_fraction
from smarterlearn._models import as_generator
from smarterlearn._types import Floats, Ints, RandomStateLike
from smarterlearn.datasets._trial import (
    POPULATION,
    POPULATION_SEED,
    SimulatedTrial,
    check_real,
    regime_choices,
)
from smarterlearn.trial import Regime, SMARTDesign, labels_of, plan_of, structure

Columns = dict[str, Any]

#: The correlation of the first assessment's error with the score that decides response. An
#: invented value: response tells much about the outcome, but not all.
_RESPONSE_CORRELATION = 0.7


@dataclass(frozen=True)
class RepeatedMeasuresModel:
    """A trial's true model. Arms go in the design's order; "first" options count as +1."""

    design: SMARTDesign
    times: Floats
    #: Arms by visits: the mean curve, averaged over the second-stage options.
    curves: Floats
    #: Response (0, 1) by arms by visits: how far the first option lifts a regime's curve. The
    #: second option lowers it as much.
    effects: Floats
    #: The times at which non-response can be declared, and arms by those times: its chances.
    checks: Floats
    nonresponse: Floats
    #: When someone is known to be a responder.
    response_time: float
    sd: float
    #: Draws the covariates, and three arrays of mean zero, independent of response: the shift in
    #: level, in the last visit's effect of the first arm, and in that of the first later option.
    people: Callable[[np.random.Generator, int], tuple[Columns, Floats, Floats, Floats]]

    @property
    def outcomes(self) -> list[str]:
        return [f"Y{time:g}" for time in self.times]

    def curve(self, regime: Regime) -> Floats:
        """The true mean trajectory under a regime of constants."""
        first, second = plan_of(self.design.stages, regime)
        arm = structure.labels(self.design.stages[0]).index(next(iter(first.values())))
        lifts = (
            (1 - 2 * branch.labels.index(label)) * self.effects[int(branch.history[-1] or 0), arm]
            for branch, label in second.items()
        )
        return self.curves[arm] + sum(lifts)

    def draw(
        self,
        rng: np.random.Generator,
        count: int,
        rho: float,
        assign: Callable[[int, Columns], Ints],
    ) -> tuple[Columns, Floats, Floats]:
        """Complete data: the columns, the outcomes, and when each person left stage 1.

        `assign` gives a stage's treatments, as positions among the options offered.
        """
        columns, level, first_shift, second_shift = self.people(rng, count)
        errors = rng.standard_normal((len(self.times), count))
        for j in range(1, len(errors)):
            errors[j] = rho * errors[j - 1] + np.sqrt(1 - rho**2) * errors[j]
        outcomes = level[:, None] + self.sd * errors.T
        baseline = {self.outcomes[0]: outcomes[:, 0] + self.curves[0, 0]}
        arm = assign(0, columns | baseline)
        ramp = self.times / self.times[-1]
        outcomes += self.curves[arm] + np.outer((1 - 2 * arm) * first_shift, ramp)

        score = _RESPONSE_CORRELATION * errors[np.searchsorted(self.times, self.checks[0])]
        score += np.sqrt(1 - _RESPONSE_CORRELATION**2) * rng.standard_normal(count)
        check = (ndtr(score)[:, None] > self.nonresponse.cumsum(axis=1)[arm]).sum(axis=1)
        response = (check == len(self.checks)).astype(int)
        moved = np.append(self.checks, self.response_time)[check]
        columns |= {"A1": labels_of(arm, structure.labels(self.design.stages[0])), "R": response}
        columns["stage1_length"] = moved

        second = self.design.stages[1]
        branch = _branch_positions(self.design)[response, arm]
        option = assign(1, columns | dict(zip(self.outcomes, outcomes.T, strict=True)))
        codes = np.array(
            [
                [structure.labels(second).index(a) for a in b.labels] if b.randomized else [-1, -1]
                for b in structure.branches(second)
            ]
        )[branch, option]
        columns["A2"] = labels_of(codes, structure.labels(second))
        begun = np.stack(
            [
                self.nonresponse @ (self.checks[:, None] < self.times),
                np.outer(1 - self.nonresponse.sum(axis=1), self.response_time < self.times),
            ]
        )
        lift = np.divide(self.effects, begun, out=np.zeros_like(begun), where=begun > 0)
        since = np.maximum(self.times - self.checks[0], 0) / (self.times[-1] - self.checks[0])
        lift = lift[response, arm] + np.outer(second_shift, since)
        outcomes += (
            ((codes >= 0) * (1 - 2 * option))[:, None] * (moved[:, None] < self.times) * lift
        )
        return columns, outcomes, moved


def _branch_positions(design: SMARTDesign) -> Ints:
    """Response by arms: the position of that history at stage 2."""
    first, second = design.stages
    histories = [branch.history for branch in structure.branches(second)]
    width = len(structure.tailoring(second))
    return np.array(
        [[histories.index((a, r)[-width:]) for a in structure.labels(first)] for r in (0, 1)]
    )


@dataclass(frozen=True)
class _Truth:
    """A regime's mean final outcome: exact for constants, and otherwise by Monte Carlo."""

    study: RepeatedMeasuresModel
    rho: float

    def __call__(self, regime: Regime) -> float:
        if structure.is_constant(regime):
            return float(self.study.curve(regime)[-1])
        design = self.study.design

        def assign(k: int, columns: Columns) -> Ints:
            # Every history has two options, and the labels list them pair by pair.
            return regime_choices(design, regime, k, columns) % 2

        rng = np.random.default_rng(POPULATION_SEED)
        return float(self.study.draw(rng, POPULATION, self.rho, assign)[1][:, -1].mean())


def simulate(
    study: RepeatedMeasuresModel,
    n: int,
    m: int,
    rho: float,
    dropout: float,
    selective: float,
    random_state: RandomStateLike,
) -> SimulatedTrial:
    """Randomize `n` people, add `m` at stage 2, and let some of the first leave."""
    n, m = check_count("n", n), check_count("m", m, 0)
    check_fraction("rho", rho, zero=True)
    check_fraction("dropout", dropout, zero=True, one=True)
    check_real("selective_dropout", selective)
    rng = as_generator(random_state)
    enriched = np.arange(n + m) >= n

    def assign(k: int, columns: Columns) -> Ints:
        # Outside the trial, older people tend to have had the second-listed treatment.
        age = columns["age"]
        log_odds = enriched * (age - age.mean()) / (age.std() or 1) / 2 if k == 0 else 0
        return (rng.random(n + m) < expit(log_odds)).astype(np.intp)

    columns, outcomes, moved = study.draw(rng, n + m, rho, assign)
    visits = len(study.times)
    hazard = logit(1 - (1 - dropout) ** (1 / (visits - 1)))
    standing = (outcomes - study.curves.mean(axis=0))[:, :-1] / study.sd
    stays = rng.random(standing.shape) >= expit(hazard - selective * standing)
    last = np.cumprod(stays | enriched[:, None], axis=1).sum(axis=1)
    outcomes[np.arange(visits) > last[:, None]] = np.nan

    covariates = [c for stage in study.design.stages for c in stage.covariates if c in columns]
    kept = {name: columns[name] for name in [*covariates, "A1", "R", "A2"]}
    data = pd.DataFrame(
        kept | {"enriched": enriched} | dict(zip(study.outcomes, outcomes.T, strict=True))
    )
    # Half of those last seen at their assessment were randomized before they left.
    left_first = rng.random(n + m) < 0.5
    untreated = np.where(left_first, study.times[last] <= moved, study.times[last] < moved)
    data["A2"] = data["A2"].mask(untreated)
    for name in ["R", *(c for c in study.design.stages[1].covariates if c in columns)]:
        data[name] = data[name].mask(study.times[last] < moved)

    regimes = study.design.embedded_regimes()
    times = [float(time) for time in study.times]
    curves = pd.DataFrame(map(study.curve, regimes), [r.name for r in regimes], times)
    truth = _Truth(study, rho)
    return SimulatedTrial(data, study.design, study.outcomes, regimes, truth, times, curves)
