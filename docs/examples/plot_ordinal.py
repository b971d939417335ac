"""
An ordinal outcome: odds ratios and win odds
============================================

Some outcomes are ratings, whose levels have an order but no distances. Here the utterances of a
simulated autism trial are cut into four such levels. The children are invented, so the results say
nothing about the real treatments.
"""

import pandas as pd

from smarterlearn import WeightedReplicatedGEE
from smarterlearn.datasets import make_autism
from smarterlearn.impute import MultipleImputation
from smarterlearn.plotting import plot_levels

trial = make_autism(n=240, dropout=0.15, selective_dropout=1, random_state=0)
order = ["little speech", "words", "phrases", "sentences"]
edges = [-float("inf"), 38, 46, 54, float("inf")]
ratings = trial.data[["Y12", "Y24", "Y36"]].apply(pd.cut, bins=edges, labels=order)

# %%
# The saturated model has its own cuts at each visit, and adjusts for the design's baseline
# covariates. Children with low ratings leave more often, so the missed visits are imputed.

gee = WeightedReplicatedGEE(
    trial.design, times=[12, 24, 36], trajectory="saturated", family="ordinal", order=order
)
model = MultipleImputation(gee, n_imputations=10, random_state=0).fit(trial.data, ratings)
plot_levels(model)

# %%
# An odds ratio above 1 means that the first regime makes higher levels more likely at week 36.

model.odds_ratios()

# %%
# One ratio stands for all three cuts. A score test looks for evidence against that.

model.test_proportional_odds()

# %%
# The chance that a child under the first regime is rated above one under the second, with ties
# counting half, needs no such assumption.

model.win_odds(probability=True)
