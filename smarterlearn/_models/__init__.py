"""Model matrices, least squares, logistic fits, scikit-learn models, folds and parallel work."""

from smarterlearn._models._baseline import BaselineFill, baseline_fill
from smarterlearn._models._folds import assign_folds, balanced_folds, join_folds, run_folds
from smarterlearn._models._formulas._formula import Formula, encode_labels, model_frame
from smarterlearn._models._formulas._syntax import listed_factors, terms_within
from smarterlearn._models._parallel import as_generator, run_parallel, run_seeded, warning_once
from smarterlearn._models._propensity._assignment import (
    Assignment,
    assignment_probabilities,
    estimates_probabilities,
)
from smarterlearn._models._propensity._calibration import poor_overlap
from smarterlearn._models._regression._least_squares import least_squares
from smarterlearn._models._regression._logistic import logistic
from smarterlearn._models._regression._mixed import PredictorRows, generalized_mixed, linear_mixed
from smarterlearn._models._regression._rank import independent_columns, qr_factor
from smarterlearn._models._sample_weight import (
    read_sample_weight,
    refuse_weighted_enrichment,
    weighted_trial,
)
from smarterlearn._models._sklearn._adapter import (
    call_method,
    class_probabilities,
    final_step,
    fit_mean,
    fit_model,
    has_method,
    is_classifier_model,
    model_table,
    predict_mean,
    selected_columns,
    takes_weights,
)
from smarterlearn._models._sklearn._seeds import fresh_model, nested_models, seed_part, seed_unset
from smarterlearn._models._sklearn._transformers import for_stage, output_positions
from smarterlearn._models._stage_matrix._features import INTERCEPT, StageFeatures
from smarterlearn._models._stage_matrix._terms import OptionSet, dummies, option_sets
