"""Draws the README's figure: python docs/images/overview.py."""

from pathlib import Path

import matplotlib.pyplot as plt

from smarterlearn import WeightedReplicatedGEE
from smarterlearn.datasets import make_autism
from smarterlearn.plotting import plot_design, plot_trajectories

trial = make_autism(n=200, random_state=0)
model = WeightedReplicatedGEE(trial.design, times=trial.times, correlation="ar1")
model.fit(trial.data, trial.data[trial.outcomes])

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
plot_trajectories(model, ax=right).set(xlabel="Week", ylabel="Mean outcome")
plot_design(trial.design, trial.data, response_names={1: "Responders", 0: "Others"}, ax=left)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
