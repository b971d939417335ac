"""Model matrices, least squares, logistic fits, scikit-learn models, folds and parallel work."""

from smarterlearn._models._adapter import seed_unset
from smarterlearn._models._features import INTERCEPT, StageFeatures
from smarterlearn._models._folds import balanced_folds
from smarterlearn._models._formula import Formula, encode_labels, model_frame, names_in
from smarterlearn._models._least_squares import least_squares
from smarterlearn._models._parallel import as_generator, run_seeded
from smarterlearn._models._propensity import Assignment, assignment_probabilities
from smarterlearn._models._rank import independent_columns
from smarterlearn._models._terms import Menu, menus
