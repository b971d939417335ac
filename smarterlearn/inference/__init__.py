"""Results, variances and resampling that the estimators share."""

from smarterlearn.inference._arithmetic import CostEffect
from smarterlearn.inference._comparison._by_subgroup import SubgroupComparison
from smarterlearn.inference._comparison._groups import (
    Comparison,
    Membership,
    no_main_effect,
    population_note,
)
from smarterlearn.inference._comparison._joint import JointNull
from smarterlearn.inference._comparison._levels import CommonCut, Levels, common_cut, read_levels
from smarterlearn.inference._comparison._options import OptionsLike, StageOption
from smarterlearn.inference._comparison._subgroups import OptionPair, Subgroups
from smarterlearn.inference._estimates import (
    Estimates,
    build_estimates,
    combine,
    compare,
    contents,
    contrast_df,
    edited,
    scale_notes,
)
from smarterlearn.inference._intervals._margins import Margin, read_margin
from smarterlearn.inference._intervals._multiplicity import max_quantile, t_quantile
from smarterlearn.inference._intervals._scales import SCALES
from smarterlearn.inference._intervals._score_test import CLEAR_FAILURE, p_value, score_statistic
from smarterlearn.inference._intervals._support import Support, is_skewed, mix_supports
from smarterlearn.inference._intervals._wald import DfRule, WaldTest, equality_contrasts, wald_test
from smarterlearn.inference._outside import read_results
from smarterlearn.inference._pooling import missing_information, pool, pool_resampled
from smarterlearn.inference._printing._digits import (
    decimals_apart,
    decimals_for,
    figures_text,
    number_text,
    p_value_text,
    row_decimals,
)
from smarterlearn.inference._printing._notes import NAMED, CompleteDataNote, adjustment_note
from smarterlearn.inference._variance._cluster_df import ClusterDf
from smarterlearn.inference._variance._df import FewestDf, FixedDf, mapped
from smarterlearn.inference._variance._influence import (
    FitInfluence,
    FittedTable,
    InfluenceValues,
    TableRows,
)
from smarterlearn.inference._variance._influence_df import (
    MAX_CELLS,
    InfluenceDf,
    influence_df,
    satterthwaite,
)
from smarterlearn.inference._variance._outcome_weights import OutcomeWeights
from smarterlearn.inference._variance._resample import resample, resample_rows, sampling_units
from smarterlearn.inference._variance._sandwich import Sandwich, Units, residualize
