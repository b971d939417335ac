"""The layer between the estimators and the front ends.

The arguments of `analyze` and a plan each compile to `AnalysisSpec`s. One `Runner` turns a spec
into an `AnalysisResult`, by steps that are also the report's script. Outcome types and summaries
are rows of two tables.
"""

from smarterlearn._analysis import _keys as keys
from smarterlearn._analysis._arguments._checks import checked_learner, refuse_idle, value_method
from smarterlearn._analysis._arguments._compile import compile_arguments, compile_learner
from smarterlearn._analysis._arguments._run import run_arguments, run_settings
from smarterlearn._analysis._arguments._settings import AnalyzeSettings
from smarterlearn._analysis._calls import EstimatorCalls, design_step
from smarterlearn._analysis._citations import LIU_2017, REFERENCES, CitingSentence, citing
from smarterlearn._analysis._diagnostics import adjustment_gain, lack_of_fit, support
from smarterlearn._analysis._learning import FOLDS
from smarterlearn._analysis._models._base import AnalysisModel
from smarterlearn._analysis._models._survival import CURVES, size_column
from smarterlearn._analysis._models._trajectories import SHAPES, TRAJECTORIES
from smarterlearn._analysis._models._values import VALUES
from smarterlearn._analysis._naming import Naming, joined, lower_first, upper_first
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._analysis._outcome_types import (
    ORDINAL,
    OUTCOME_TYPES,
    SURVIVAL,
    OutcomeType,
    ValueRule,
    add_outcome_type,
    censored_type,
    possible_type,
    type_from_values,
    type_of_family,
)
from smarterlearn._analysis._plans._entries import AnalysisEntry, ParsedPlan
from smarterlearn._analysis._plans._file import AnalysisPlan, plan_from_toml, read_plan, write_plan
from smarterlearn._analysis._plans._keys import at, field_of, without_field
from smarterlearn._analysis._plans._run import Progress, dry_run, run_analyses
from smarterlearn._analysis._plans._source import file_origin, visit_times
from smarterlearn._analysis._results import (
    AnalysisResult,
    CostEffectiveness,
    LearnedResult,
    Levels,
    Omission,
    ReportedEstimates,
    SurvivalTable,
    TippingPoint,
    present,
)
from smarterlearn._analysis._sample import IntercurrentEvent, Sample, checked_table
from smarterlearn._analysis._script._expression import Expression, call, given, named, script
from smarterlearn._analysis._script._recorder import MAX_SIMULTANEOUS
from smarterlearn._analysis._spec import (
    AnalysisSpec,
    Estimand,
    Estimation,
    LearnerSpec,
    Output,
    has_few_regimes,
    regime_names,
)
from smarterlearn._analysis._study import Origin, Study
from smarterlearn._analysis._summaries import (
    SUMMARIES,
    Summary,
    add_summary,
    summary_for,
    summary_of,
)
from smarterlearn._analysis._warnings import each_once, one_error
