"""Plan a trial from the design that will analyse it: sizes, enrichment and allocation."""

from smarterlearn.planning._allocation._optimal import optimal_allocation
from smarterlearn.planning._allocation._randomization import randomization_list
from smarterlearn.planning._allocation._result import Allocation
from smarterlearn.planning._checks import check_power
from smarterlearn.planning._enrichment._cheapest import cheapest_enrichment
from smarterlearn.planning._enrichment._efficiency import relative_efficiency, stratified_efficiency
from smarterlearn.planning._enrichment._model import EnrichmentPlan
from smarterlearn.planning._enrichment._pilot_data import PilotEstimates, estimate_from_pilot
from smarterlearn.planning._enrichment._sizes import plan_enrichment, plan_rescue
from smarterlearn.planning._result import Result, percent
from smarterlearn.planning._sample_size._all_regimes import size_best_regime
from smarterlearn.planning._sample_size._global_test import size_global_test
from smarterlearn.planning._sample_size._main_effect import size_main_effect
from smarterlearn.planning._sample_size._pilot import LARGEST_PILOT, size_pilot
from smarterlearn.planning._sample_size._solve import SampleSize, planned_trial
from smarterlearn.planning._sample_size._survival import size_survival
from smarterlearn.planning._sample_size._two_groups import size_regimes
from smarterlearn.planning._simulation._generate import simulate_trial
from smarterlearn.planning._simulation._power import PowerSimulation, simulate_power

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
