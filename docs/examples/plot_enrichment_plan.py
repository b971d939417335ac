"""
Autism: planning for dropout with enrichment
============================================

The worked example of Liu, Wang and Zeng, *Sequential Multiple Assignment Randomization Trials with
Enrichment Design*, section 5.

Children start on a behavioural intervention (JASP), with or without a speech-generating device
(SGD). 60% respond early. Slow responders to JASP alone are randomized again. The aim is to detect
a difference of 0.5 standard deviations between starting with the device and adding it later.
"""

import pandas as pd

from smarterlearn import SMARTDesign
from smarterlearn.planning import plan_enrichment
from smarterlearn.plotting import plot_design, plot_efficiency, plot_power

design = SMARTDesign.one_arm_rerandomized(["JASP", "JASP + SGD"], ["add SGD", "intensify"])
plot_design(design, response_names={1: "Early response", 0: "Slow response"})

# %%
# Suppose that 40% drop out after the first stage, and that the outcome varies half as much within
# strata of history as between them. The trial starts with the number that it would need without
# dropout. Children who had their first treatment elsewhere join at stage 2 and restore the power.

aim = {"regimes": ("(JASP + SGD)", "(JASP, add SGD)"), "effect": 0.5, "power": 0.8}
plan = plan_enrichment(design, 0.6, completion=0.6, variance_ratio=0.5, **aim)
plan

# %%
# The heavy line joins the plans that are as precise as a trial without dropout. It falls slowly,
# so the enrichment sample depends little on the guess at dropout.

point = plan.completion, plan.enrichment_ratio
plot_efficiency(plan.variance_ratio, p2=plan.p2, point=point)

# %%
# It depends much more on the variance ratio. Enrichment needs fewer children in all than an
# inflated plain SMART only if that ratio is small or dropout is heavy. These are the sizes of the
# paper's table 2 for 80% power.

rows = []
for ratio in (0.2, 0.5, 1):
    for completion in (0.85, 0.6):
        other = plan_enrichment(design, 0.6, completion=completion, variance_ratio=ratio, **aim)
        rows.append((ratio, completion, other.n, other.m, other.n + other.m, other.n_inflated))
pd.DataFrame(rows, columns=["variance ratio", "completion", "n", "m", "n + m", "plain SMART"])

# %%
# Along the power curve, the enrichment sample grows in proportion to the first stage.

plot_power(plan)

# %%
# Enrichment cannot make up for a first stage that is too small. The real trial had 61 children, of
# whom about 15% dropped out.

plan_enrichment(design, 0.6, completion=0.85, variance_ratio=0.5, n=61, **aim)
