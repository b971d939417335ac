"""
From records to one patient
===========================

Simulated records of two decisions that clinicians made. Sicker patients were treated more often.
The first treatment helps younger patients, and the second helps those whose symptoms persist.
"""

import pickle

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from smarterlearn import AutoLearner, CovariateTransformer, QLearner, Regime, SMARTDesign, Stage
from smarterlearn.model_selection import SMARTKFold, cross_val_value, value_scorer

rng, n = np.random.default_rng(0), 1500
X = pd.DataFrame({"age": rng.uniform(30, 90, n), "severity": rng.normal(20, 4, n)})
X["drug"] = 1 * (X["severity"] + rng.logistic(0, 6, n) > 20)
X["symptoms"] = X["severity"] - 2 * X["drug"] + rng.normal(0, 3, n)
X["therapy"] = 1 * (X["symptoms"] + rng.logistic(0, 8, n) > 19)
benefit = X["drug"] * (65 - X["age"]) / 5 + X["therapy"] * (X["symptoms"] - 18) / 2
y = 70 - X["severity"] + benefit + rng.normal(0, 4, n)

design = SMARTDesign(
    [
        Stage("drug", [0, 1], covariates=["age", "severity"], observational=True),
        Stage("therapy", [0, 1], covariates=["symptoms"], observational=True),
    ]
)

# %%
# A search chooses a learner by its regime's doubly robust value. ``min_probability`` keeps a regime
# from recommending what such patients never got.

candidates = [
    QLearner(design, Ridge(), interactions="all", min_probability=0.05),
    AutoLearner(design, min_probability=0.05),
]
scale = CovariateTransformer(design, StandardScaler())
search = GridSearchCV(
    Pipeline([("scale", scale), ("learner", candidates[0])]),
    {"learner": candidates},
    scoring=value_scorer(design, method="dr"),
    cv=SMARTKFold(design, 3, random_state=0),
)
search.fit(X, y).cv_results_["mean_test_score"]

# %%
# The best of those scores is too hopeful. For an honest value, repeat the search in each fold.

values = cross_val_value(search, X, y, cv=3, method="dr", random_state=0)
values.plot()
values.contrast("learned", "usual care")

# %%
# The saved regime holds the scaler and the rules, and none of the records.

regime = pickle.loads(pickle.dumps(Regime(search)))
patient = {"age": 45, "severity": 24}
regime.predict(patient)

# %%
# At the second decision, add what has happened since.

regime.predict(patient | {"drug": 1, "symptoms": 23})
