"""The description of a trial, and the step from a user's table to checked arrays."""

from smarterlearn.trial._arrays import StageArrays, Trial, labels_of, probability_table
from smarterlearn.trial._codebook import Codebook
from smarterlearn.trial._design import _structure as structure
from smarterlearn.trial._design import _tree as tree
from smarterlearn.trial._design._design import SMARTDesign, check_design
from smarterlearn.trial._design._fitted import transformed, unwrap
from smarterlearn.trial._design._regime import Regime
from smarterlearn.trial._design._stage import (
    Branch,
    Stage,
    column_name,
    column_names,
    label_text,
    read_options,
)
from smarterlearn.trial._design._tree import plan_of
from smarterlearn.trial._dispositions import says_entered, says_stayed
from smarterlearn.trial._follow import follow
from smarterlearn.trial._reading._columns import (
    NAN,
    UNLISTED,
    Values,
    as_number,
    distinct,
    get_column,
    is_blank,
    match_labels,
    now_text_error,
    read_covariate,
    read_numbers,
    read_outcome,
    unlisted_error,
    unseen_error,
)
from smarterlearn.trial._reading._frames import as_frame
from smarterlearn.trial._reading._intercurrent import read_reasons
from smarterlearn.trial._reading._read import Faults, missed_decisions, read_trial
from smarterlearn.trial._reading._wide import to_wide
from smarterlearn.trial._recommend import TableOrPerson, as_table, is_person, like_input
from smarterlearn.trial._screening._codes import missing_codes
from smarterlearn.trial._screening._covariates import looks_coded
from smarterlearn.trial._screening._intercurrent import reason_error
from smarterlearn.trial._screening._provenance import fingerprint, warn_if_learned_from
from smarterlearn.trial._screening._screen import findings, screen
from smarterlearn.trial._screening._visits import check_visit_order, unscheduled_visits, visit_order
from smarterlearn.trial._screening._weights import contradicted_weights, extreme_weights
