"""
ExTEND: constrained splines for eight regimes
=============================================

The third case study of Lu et al. (2016), on a simulated trial with the same design, size and
visits. The patients are invented, so the results say nothing about the real treatments.

Patients are randomized to a lenient or a stringent definition of non-response. Non-responders are
randomized again from week 2 on, and responders at week 8. Craving is scored at baseline and weekly
for 16 weeks, with higher scores better.
"""

from smarterlearn import WeightedReplicatedGEE
from smarterlearn.datasets import make_extend
from smarterlearn.impute import MultipleImputation
from smarterlearn.plotting import plot_trajectories

trial = make_extend(n=250, dropout=0.2, selective_dropout=1, random_state=0)
trial.design

# %%
# The splines' constraints follow from the design's start times: regimes that differ in the
# non-responders' option part at week 2, and those that differ in the responders' option at week 8.

gee = WeightedReplicatedGEE(
    trial.design,
    times=range(17),
    trajectory="spline",
    correlation="ar1",
    propensity={"A1": "age + male + heavy_drinking", "A2": "age + A1"},
)
model = MultipleImputation(gee, transition_times={"A2": "stage1_length"}, random_state=0)
model.fit(trial.data, trial.data[trial.outcomes])

areas = model.auc(average=True)
areas

# %%
# Eight regimes make 28 comparisons, so the intervals are simultaneous.

areas.pairwise().summary(adjust="simultaneous").round(2)

# %%
# One test asks whether the regimes differ at all.

areas.test_equal()

# %%
plot_trajectories(model)
