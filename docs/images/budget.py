"""Draws the learning guide's figure: python docs/images/budget.py."""

from pathlib import Path

import matplotlib.pyplot as plt

from smarterlearn import ALearner
from smarterlearn.datasets import make_learning
from smarterlearn.model_selection import cross_val_value

trial = make_learning(n=2000, m=0, completion=1, random_state=0)
costs = {"A1": {1: 100, -1: 0}, "A2": {1: 200, -1: 0}}
learner = ALearner(trial.design, blip={"A1": "S1", "A2": "R1"}, costs=costs)

figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
points = []
for budget in [10, 30, 60, 100, 140, 300]:
    learner.set_params(budget=budget)
    values = cross_val_value(learner, trial.data, trial.y, random_state=0)
    row = values.summary().loc["learned"]
    points.append(
        [values.cost.estimate["learned"], row["estimate"], row["ci_high"] - row["estimate"]]
    )
ax.errorbar(*zip(*points, strict=True), marker="o", capsize=3, label="Learned, at six budgets")
fixed = values.cost.estimate[1:], values.estimate[1:]
ax.plot(*fixed, "s", color="0.35", label="Embedded regimes")
for name in fixed[0].index:
    place = fixed[0][name], fixed[1][name]
    ax.annotate(name, place, xytext=(0, -15), textcoords="offset points", ha="center")
ax.set(xlabel="Mean cost per person", ylabel="Mean outcome")
ax.margins(0.08, 0.12)
ax.legend(loc="lower right")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
