"""Plan a trial from the design that will analyse it: sizes, enrichment and allocation."""

from smarterlearn.planning._all_regimes import size_best_regime, size_global_test
from smarterlearn.planning._allocation import Allocation, optimal_allocation
from smarterlearn.planning._cheapest import cheapest_enrichment
from smarterlearn.planning._checks import check_power
from smarterlearn.planning._efficiency import relative_efficiency, stratified_efficiency
from smarterlearn.planning._enrichment import plan_enrichment, plan_rescue
from smarterlearn.planning._enrichment_model import EnrichmentPlan
from smarterlearn.planning._generate import simulate_trial
from smarterlearn.planning._pilot_data import PilotEstimates, estimate_from_pilot
from smarterlearn.planning._pilot_size import LARGEST_PILOT, size_pilot
from smarterlearn.planning._randomization import randomization_list
from smarterlearn.planning._result import Result, percent
from smarterlearn.planning._sample_size import SampleSize, sides_and_df
from smarterlearn.planning._simulation import PowerSimulation, simulate_power
from smarterlearn.planning._survival import size_survival
from smarterlearn.planning._two_groups import size_main_effect, size_regimes

__all__ = [
    "Allocation",
    "EnrichmentPlan",
    "PilotEstimates",
    "PowerSimulation",
    "SampleSize",
    "cheapest_enrichment",
    "estimate_from_pilot",
    "optimal_allocation",
    "plan_enrichment",
    "plan_rescue",
    "randomization_list",
    "relative_efficiency",
    "simulate_power",
    "simulate_trial",
    "size_best_regime",
    "size_global_test",
    "size_main_effect",
    "size_pilot",
    "size_regimes",
    "size_survival",
    "stratified_efficiency",
]
