"""
Learning a tailored regime
==========================

``AutoLearner`` on the simulation in appendix E of the supplement to Liu, Wang and Zeng, *Sequential
Multiple Assignment Randomization Trials with Enrichment Design*.

The best first treatment is the sign of a baseline score ``S1``, and the best second one is the sign
of the first stage's outcome ``R1``. Four more covariates are noise. About half of the 400
participants drop out before stage 2, and 200 others join there.
"""

from smarterlearn import ALearner, AutoLearner
from smarterlearn.datasets import make_learning
from smarterlearn.model_selection import cross_val_value
from smarterlearn.plotting import plot_design, plot_effect

trial = make_learning(n=400, m=200, random_state=0)
plot_design(trial.design, trial.data, trial.y)

# %%
# There is no model to state and nothing to tune. The learner finds which variables drive a choice.

learner = AutoLearner(trial.design).fit(trial.data, trial.y)
learner.importances(random_state=0).round(2)

# %%
# A rule of one question per stage is easier to follow.

learner.simplify(max_depth=1)

# %%
# The rule switches where the estimated effect crosses zero. The true effect is -2 times ``R1``.

plot_effect(learner, trial.data, "A2", "R1")

# %%
# A regime looks too good on the data that it was learned from. Cross-validation values each
# person's recommendations with a regime learned without them, beside the four fixed regimes.

values = cross_val_value(learner, trial.data, trial.y, random_state=0)
values.plot()

# %%
# Tailoring gains about two points over the fixed regimes that give 1 at stage 2, which in truth are
# equally good.

values.contrast("learned", "(-1, 1)")

# %%
# Those effects are shrunk, and have no intervals. For coefficients to report, state the model in
# advance and use ``ALearner``.

stated = ALearner(trial.design, blip={"A1": "S1", "A2": "R1"}).fit(trial.data, trial.y)
stated.blips_["A2"]

# %%
# In a simulation the truth is known.

print(f"True value of the learned regime: {trial.value(learner.regime_):.2f}")
print(f"True value of the best regime:    {trial.value(trial.regimes[0]):.2f}")
