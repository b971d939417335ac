"""
Autism: straight pieces and three regimes
=========================================

The first case study of Lu et al. (2016), on a simulated trial with the same design, size and
visits. The children are invented, so the results say nothing about the real treatments.

Children start on one of two interventions (``A1``). At week 12, slow responders to the first
(``R`` = 0) are randomized again (``A2``). Spoken utterances are counted at weeks 0, 12, 24 and 36.
"""

from smarterlearn import WeightedReplicatedGEE
from smarterlearn.datasets import make_autism
from smarterlearn.impute import MultipleImputation
from smarterlearn.plotting import plot_trajectories

trial = make_autism(n=61, response_rate=0.4, dropout=0.1, selective_dropout=1, random_state=0)
trial.design

# %%
# The default trajectory is the paper's model (1): straight pieces joined at week 12, with one
# baseline mean, and regimes that start alike kept together until then. The weights are estimated,
# the working correlation is AR(1), and missing values are imputed 20 times.

gee = WeightedReplicatedGEE(
    trial.design,
    times=[0, 12, 24, 36],
    correlation="ar1",
    propensity={"A1": "age + Y0", "A2": "Y0 + Y12"},
)
model = MultipleImputation(gee, random_state=0).fit(trial.data, trial.data[trial.outcomes])
model.missing_

# %%
# The area under each curve, divided by 36 weeks, is the average count over the study. The true
# values are 39.5, 40.8 and 46.0.

areas = model.auc(average=True)
areas

# %%
areas.pairwise()

# %%
plot_trajectories(model)
