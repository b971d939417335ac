"""
Competing risks and dropout
===========================

In this simulated trial some people die before they can relapse, and the frail are lost sooner. We
add both to a trial of 1,000 in which ``x1`` marks a poor prognosis.
"""

import warnings

import numpy as np
import pandas as pd

from smarterlearn import SMARTSurvival
from smarterlearn.datasets import make_survival
from smarterlearn.plotting import plot_survival

trial, rng = make_survival(n=1000, random_state=1), np.random.default_rng(2)


def ended_by(data, time, status):
    """End follow-up at `time` where that comes first, and blank what is then never seen."""
    first = time < data["time"]
    data = data.assign(
        time=data["time"].mask(first, time), status=data["status"].mask(first, status)
    )
    data.loc[data["time"] < data["decision_time"], ["decision_time", "R", "x3", "A2"]] = np.nan
    return data


complete = trial.data.assign(status=trial.data["event"].map({1: "Relapse", 0: "Alive"}))
complete = ended_by(complete, rng.exponential(70, 1000), "Dead")
data = ended_by(complete, rng.exponential(40 * np.exp(-0.8 * complete["x1"])), "Lost")
data["status"].value_counts()

# %%
# Each code gets its role. The fit notices that dropout depends on ``x1``.

codes = {"event": "Relapse", "competing": "Dead", "censored": "Alive", "dropout": "Lost"}
model = SMARTSurvival(trial.design, decision_times=trial.decision_times, event_codes=codes)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    uncorrected = model.fit(data, data[["time", "status"]]).by_option().cumulative_incidence(12)
print(caught[0].message)

# %%
# Censoring weights let those who stay stand in for those like them who were lost. Here are the
# first treatments' risks of relapse by month 12, beside those from before anyone was lost.

nobody_lost = model.fit(complete, complete[["time", "status"]]).by_option().cumulative_incidence(12)
arms = model.set_params(censoring_covariates=["x1"]).fit(data, data[["time", "status"]]).by_option()
risks = {
    "uncorrected": uncorrected,
    "weighted": arms.cumulative_incidence(12),
    "nobody lost": nobody_lost,
}
pd.DataFrame({name: risk.estimate for name, risk in risks.items()}).round(3)

# %%
# The figure shows relapse, with death dashed.

label = plot_survival(arms).set_xlabel("Months since randomization")

# %%
# The time lost is the area under a curve of incidence: the months, of the first 18, that relapse
# takes from each regime.

model.time_lost(18)
