"""
ADHD: a formula, and a second stage that starts at different times
==================================================================

The second case study of Lu et al. (2016), on a simulated trial with the same design, size and
visits. The children are invented, so the results say nothing about the real treatments.

Children start on behavioural therapy (``A1`` = 1) or medication (-1). From month 2, anyone found
not to respond is at once randomized to more of the same (``A2`` = 1) or to both treatments (-1).
Classroom performance is rated monthly for eight months.
"""

from smarterlearn import WeightedReplicatedGEE
from smarterlearn.datasets import make_adhd
from smarterlearn.impute import MultipleImputation
from smarterlearn.plotting import plot_trajectories

trial = make_adhd(n=150, dropout=0.15, selective_dropout=1, random_state=0)
trial.design

# %%
# In the paper's model (2), the regimes that start with therapy part at month 2, one of them along
# a parabola, and those that start with medication part at month 3.

terms = [
    "A1",
    "I((A1 == 1) * (np.minimum(time, 2) - 1))",
    "I((A1 == 1) * (A2 == 1) * np.maximum(time - 2, 0))",
    "I((A1 == 1) * (A2 == 1) * np.maximum(time - 2, 0) ** 2)",
    "I((A1 == 1) * (A2 == -1) * np.maximum(time - 2, 0))",
    "I((A1 == -1) * (np.minimum(time, 3) - 1))",
    "I((A1 == -1) * (A2 == 1) * np.maximum(time - 3, 0))",
    "I((A1 == -1) * (A2 == -1) * np.maximum(time - 3, 0))",
]
baseline = ["age", "odd", "severity", "prior_medication"]
gee = WeightedReplicatedGEE(
    trial.design,
    times=[1, 2, 3, 4, 5, 6, 7, 8],
    formula=" + ".join(terms),
    covariates=baseline,
    correlation="ar1",
    propensity={"A1": " + ".join(baseline), "A2": "age + A1 + stage1_length"},
)

# %%
# A child who left at month 5 without a second treatment had responded until then. Naming the
# column that holds the month of each move lets the imputation use that.

model = MultipleImputation(gee, transition_times={"A2": "stage1_length"}, random_state=0)
model.fit(trial.data, trial.data[trial.outcomes])
model.missing_

# %%
# The average rating from month 1 to month 8. The true values are 2.51, 2.28, 2.70 and 2.66.

areas = model.auc(average=True)
areas

# %%
areas.pairwise()

# %%
plot_trajectories(model)
