"""
Weight loss: the best allocation under a budget
===============================================

The example of Morciano and Moerbeek (2021), *Optimal allocation to treatments in a sequential
multiple assignment randomized trial*.

Participants start on physical activity (PHY) or nutrition (NUT). Responders continue.
Non-responders are randomized between the other treatment and both together. A stage of PHY costs
50 euros and one of NUT 300, and the budget is 100,000.
"""

import pandas as pd

from smarterlearn import SMARTDesign, Stage
from smarterlearn.planning import optimal_allocation
from smarterlearn.plotting import plot_design

second = {
    ("PHY", 1): ["PHY"],
    ("PHY", 0): ["NUT", "NUT + PHY"],
    ("NUT", 1): ["NUT"],
    ("NUT", 0): ["PHY", "NUT + PHY"],
}
design = SMARTDesign([Stage("A1", ["PHY", "NUT"]), Stage("A2", second, given=["A1", "R"])])
rates = {"PHY": 0.15, "NUT": 0.25}
costs = {"A1": {"PHY": 50, "NUT": 300}, "A2": {"PHY": 50, "NUT": 300, "NUT + PHY": 350}}

# %%
# By default the four comparisons of regimes that start differently count equally. The cheaper
# option of each randomization gets more people. The paper's table 4 has 0.56, 0.52 and 0.56, with
# 243 participants, and an efficiency of 0.98 for equal probabilities.

best = optimal_allocation(design, rates, budget=100_000, costs=costs)
best

# %%
# The result holds the design with these probabilities, ready for randomization and analysis.

plot_design(best.design, response_names={1: "Responders", 0: "Non-responders"})

# %%
# Equal probabilities lose more when one comparison matters most. Here it is that of the two regimes
# without the combined treatment, for which the paper has 0.55, 0.68 and 0.72.

weights = {
    ("(PHY, NUT)", "(NUT, PHY)"): 0.7,
    ("(PHY, NUT)", "(NUT, NUT + PHY)"): 0.1,
    ("(PHY, NUT + PHY)", "(NUT, PHY)"): 0.1,
    ("(PHY, NUT + PHY)", "(NUT, NUT + PHY)"): 0.1,
}
focused = optimal_allocation(design, rates, weights=weights, budget=100_000, costs=costs)
focused.probabilities.round(2)

# %%
# For the same budget, that comparison gains power to detect 0.5 standard deviations, and the one
# of the two combined regimes loses it.

power = {"best": focused.power(0.5), "equal probabilities": focused.power(0.5, design=design)}
pd.DataFrame(power).round(2)

# %%
# The response rates are guesses. A maximin allocation has the best worst-case efficiency over a
# range of them, here 0.05 either way. As in the paper, it is almost the same allocation.

robust = optimal_allocation(
    design, rates, weights=weights, budget=100_000, costs=costs, robust=0.05
)
robust.probabilities.round(2)
