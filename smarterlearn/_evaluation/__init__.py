"""The arithmetic of a regime's value, shared by `SMARTERValue`, `QLearner.score` and validation."""

from smarterlearn._evaluation._cells import (
    CellModel,
    EmptyCellError,
    cross,
    describe,
    path_factors,
    totals,
)
from smarterlearn._evaluation._evaluate import (
    Estimand,
    Evaluation,
    ask,
    check_blanks,
    decide,
    evaluate,
)
from smarterlearn._evaluation._learners import assign_folds
from smarterlearn._evaluation._models import ModelBuilder
from smarterlearn._evaluation._regression import LinearModel
from smarterlearn._evaluation._settings import (
    FALLBACK,
    ValueSettings,
    blank_covariates,
    covariates_of,
    is_learner,
    read_models,
    read_strata,
    used_covariates,
    why_not_cells,
)
from smarterlearn._evaluation._solve import adherence, backward, policy_shares, trial_weights
from smarterlearn._evaluation._steps import Policy, at_option, chain
from smarterlearn._evaluation._variance import influence, sandwich, small_sample
