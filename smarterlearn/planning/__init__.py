"""Plan a trial from the design that will analyse it: sizes, enrichment and allocation."""

from smarterlearn.planning._all_regimes import size_best_regime, size_global_test
from smarterlearn.planning._allocation import Allocation, optimal_allocation
from smarterlearn.planning._cheapest import cheapest_enrichment
from smarterlearn.planning._efficiency import relative_efficiency, stratified_efficiency
from smarterlearn.planning._enrichment import plan_enrichment, plan_rescue
from smarterlearn.planning._enrichment_model import EnrichmentPlan
from smarterlearn.planning._pilot_size import size_pilot
from smarterlearn.planning._sample_size import SampleSize
from smarterlearn.planning._two_groups import size_main_effect, size_regimes

__all__ = [
    "Allocation",
    "EnrichmentPlan",
    "SampleSize",
    "cheapest_enrichment",
    "optimal_allocation",
    "plan_enrichment",
    "plan_rescue",
    "relative_efficiency",
    "size_best_regime",
    "size_global_test",
    "size_main_effect",
    "size_pilot",
    "size_regimes",
    "stratified_efficiency",
]
