"""The arithmetic of a regime's value, shared by `SMARTERValue`, `QLearner.score` and validation."""

from smarterlearn._evaluation._adjustment import adjustment
from smarterlearn._evaluation._analysis import ValueAnalysis
from smarterlearn._evaluation._borrowing import blend_estimates, borrowing_weight, trial_alone
from smarterlearn._evaluation._comparability import compare_samples
from smarterlearn._evaluation._covariates import gap_columns, no_choice_covariates, without_choice
from smarterlearn._evaluation._estimand import Estimand, Evaluation, make_estimand
from smarterlearn._evaluation._evaluate import evaluate
from smarterlearn._evaluation._methods import method_for
from smarterlearn._evaluation._outcome_models._cells import describe_row, first_rows, history_codes
from smarterlearn._evaluation._predict import expected_outcomes
from smarterlearn._evaluation._rounding import Rounding
from smarterlearn._evaluation._settings import (
    ValueSettings,
    covariates_of,
    is_learner,
    read_models,
    read_strata,
)
from smarterlearn._evaluation._steps import Policy
from smarterlearn._evaluation._support import regime_table
from smarterlearn._evaluation._variance._sandwich import cluster_influence, influence, small_sample
from smarterlearn._evaluation._variance._uncertainty import OutcomeKind, outcome_kind, uncertainty
