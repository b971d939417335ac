"""
Survival under each regime
==========================

A simulated trial of 400 ends in a censored time, in months. Response is assessed between months 2
and 6, and non-responders are randomized again. Some people have the event before then.
"""

import pandas as pd

from smarterlearn import ALearner, SMARTSurvival
from smarterlearn.datasets import make_survival
from smarterlearn.plotting import plot_survival

trial = make_survival(n=400, random_state=1)
trial.data.head().round(1)

# %%
# Until their decision, people count for both regimes that begin with their first treatment.

model = SMARTSurvival(trial.design, decision_times={"A2": "decision_time"}, covariates=["x1", "x3"])
model.fit(trial.data, trial.data[["time", "event"]])
ax = plot_survival(model)
label = ax.set_xlabel("Months since randomization")

# %%
# The log-rank test asks whether any of the four curves differ.

model.logrank()

# %%
# Restricted means say by how much: the months lived without the event, of the first 24. In a
# simulation the truth can stand beside them.

means = model.restricted_mean(24)
means.summary().drop(columns="p_value").assign(truth=trial.values).round(1)

# %%
# These intervals hold for all six comparisons at once.

means.pairwise().plot(adjust="simultaneous")

# %%
# The first stage's main effect compares its two arms, whatever was given later.

model.by_option("A1").hazard_ratios("A1 = -1")

# %%
# Learning a rule
# ---------------
#
# In a second, larger trial the best treatment depends on the person. It is ``A1 = 1`` where ``x1``
# is below 0.4, and ``A2 = 1`` where ``x3`` is below 0.5. A learner takes pseudo-outcomes in place
# of the censored times.

larger = make_survival(n=2000, tailoring=0.5, random_state=2)
model = SMARTSurvival(larger.design, decision_times=larger.decision_times)
outcome = model.fit(larger.data, larger.y).pseudo_outcomes(24)
learner = ALearner(larger.design).fit(larger.data, outcome)
learner.simplify(max_depth=1)

# %%
# New participants give the learned regime a fair test against the best fixed one.

new = make_survival(n=2000, tailoring=0.5, random_state=3)
model.set_params(regimes=[learner.regime_, "(1, 1)"]).fit(new.data, new.y)
plot_survival(model)

# %%
# Their restricted means, and the true ones:

truth = [new.value(learner.regime_), new.value("(1, 1)")]
pd.DataFrame({"estimate": model.restricted_mean(24).estimate}).assign(truth=truth).round(1)
