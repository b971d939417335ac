"""The steps of sequential regression, and a regime's treatments at each of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.trial import SMARTDesign, Trial, probability_table, structure


@dataclass(frozen=True)
class RegressionStep:
    """One regression of the backward chain.

    Every stage has a step for its decision. Where some people's response is known but their
    covariates are not, a step without a decision comes first, so that the response is not lost.
    """

    stage: int
    decides: bool
    #: Whose history at this step is known.
    reached: Mask
    #: Who got beyond its decision, with a treatment or with no choice to make.
    passed: Mask
    #: Whose next history, or at the last step whose outcome, is known.
    stayed: Mask
    #: Who stayed, and had joined the study by then.
    informs: Mask
    #: The column of the step's tables that each person took: their treatment plus one, or 0.
    option: Ints
    #: The number of columns in those tables.
    width: int

    @cached_property
    def left(self) -> Mask:
        return self.reached & ~self.stayed

    @cached_property
    def taken(self) -> Mask:
        """`option` as a table of shape (n_people, width)."""
        return self.option[:, None] == np.arange(self.width)


def has_response(design: SMARTDesign, k: int) -> bool:
    """Whether the histories of stage `k` tell anything that was not known before."""
    before = {*structure.history_columns(design, k - 1), design.stages[k - 1].treatment}
    return bool(set(structure.tailoring(design.stages[k])) - before)


def _left_unassessed(trial: Trial, k: int, columns: Collection[Column]) -> Mask:
    """Who had no choice at stage `k`, lacks all its `columns`, and was never seen again."""
    stages, arrays = trial.design.stages, trial.stages[k]
    own = [column for column in stages[k].covariates if column in columns]
    if not own:
        return np.zeros(trial.n, dtype=bool)
    left = (arrays.history >= 0) & ~arrays.has_choice & np.isnan(trial.y)
    for j in range(k + 1, len(stages)):
        later = trial.stages[j]
        left &= (later.history if has_response(trial.design, j) else later.treatment) < 0
        own += stages[j].covariates
    for column in own:
        left &= pd.isna(trial.columns[column])
    return left


def regression_steps(
    trial: Trial,
    covariates: Collection[Column],
    start: int = 0,
    among: Mask | bool = True,
    no_choice: Collection[Column] = (),
) -> list[RegressionStep]:
    """The steps from stage `start` on. A history is complete when `covariates` are known.

    Only people `among` the given ones can call for a step without a decision. Those without a
    choice need one of a stage's `no_choice` covariates, unless they were seen again.
    """
    gone = [np.zeros(trial.n, dtype=bool)] * len(trial.stages)
    for k in range(1, len(gone)) if no_choice else ():
        gone[k] = gone[k - 1] | _left_unassessed(trial, k, no_choice)
    steps, stages = [], trial.design.stages
    stayed = ~np.isnan(trial.y)
    for k in reversed(range(start, len(trial.stages))):
        stage, arrays = stages[k], trial.stages[k]
        seen, passed = trial.seen(k, covariates) & ~gone[k], arrays.passed
        informs, width = stayed & (trial.entry <= k), len(structure.labels(stage)) + 1
        steps.append(
            RegressionStep(k, True, seen, passed, stayed, informs, arrays.treatment + 1, width)
        )
        stayed, assessed = seen, (arrays.history >= 0) & ~gone[max(k - 1, 0)]
        if k > start and (assessed & ~seen & among).any() and has_response(trial.design, k):
            informs, option = seen & (trial.entry < k), np.zeros(trial.n, dtype=np.intp)
            steps.append(RegressionStep(k, False, assessed, assessed, seen, informs, option, 1))
            stayed = assessed
    return steps[::-1]


@dataclass(frozen=True)
class Policy:
    """What a regime gives each person at each stage."""

    name: str
    #: Positions in the stage's labels. Where -1 meets a choice, the design randomizes.
    choice: tuple[Ints, ...]
    #: Whether the choices depend on more than the treatment path.
    tailored: bool = False
    #: Whether each fold's choices were learned from the other folds' outcomes.
    out_of_fold: bool = False
    #: The result of `shares`, for a stage that takes its natural course or mixes some options.
    chosen: Mapping[int, Floats] | None = None

    def take(self, rows: Ints) -> "Policy":
        chosen = self.chosen and {k: table[rows] for k, table in self.chosen.items()}
        return replace(self, choice=tuple(choice[rows] for choice in self.choice), chosen=chosen)

    def followers(self, trial: Trial) -> Mask:
        """Who received no treatment other than the one that the policy picks."""
        pairs = zip(trial.stages, self.choice, strict=True)
        agrees = [(s.treatment < 0) | (choice < 0) | (s.treatment == choice) for s, choice in pairs]
        return np.asarray(np.all(agrees, axis=0))

    def shares(self, trial: Trial, step: RegressionStep) -> Floats:
        """The probability of being given each option, of shape (n_people, n_options).

        Column 0 is "no choice".
        """
        if not step.decides:
            return np.ones((trial.n, 1))
        if self.chosen and step.stage in self.chosen:
            return self.chosen[step.stage]
        choice, arrays = self.choice[step.stage], trial.stages[step.stage]
        shares = np.eye(step.width)[choice + 1]
        free = (choice < 0) & arrays.has_choice
        if free.any():
            table = probability_table(trial.design.stages[step.stage])
            shares[free] = np.roll(table, 1, axis=1)[arrays.history[free]]
        return shares


def at_option(table: Floats, step: RegressionStep) -> Floats:
    """Each person's entry of a people by options table, at the option that they took."""
    return table[np.arange(len(table)), step.option]
