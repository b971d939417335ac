"""What mypy must accept and refuse in a user's code. `make lint` checks it, and nothing runs it.

Each `type: ignore` expects an error: mypy reports one that has nothing to silence.
"""

# mypy: warn-unused-ignores

from typing import assert_type

import numpy as np
from sklearn.linear_model import Ridge

import smarterlearn as sl
from smarterlearn.impute import MultipleImputation


def sound_calls(design: sl.SMARTDesign) -> None:
    X, y = np.zeros((4, 3)), [0.0, 1.0, 0.0, 1.0]
    value = sl.SMARTERValue(design, ["(1, 1)"], method="aipw", outcome_model={"A2": Ridge()})
    assert_type(value.fit(X, y).values_, sl.Estimates)
    assert_type(MultipleImputation(value).main_effect("A1", scale="ratio"), sl.Estimates)
    sl.WeightedReplicatedGEE(design, times=[0, 12], cov_type="CR2", propensity={"A1": "age"})
    sl.Estimates({"a": 1.0, "b": 2.0}, [[1, 0], [0, 1]], df=9).contrast({"a": 1, "b": -1})


def misspelt_options(design: sl.SMARTDesign, result: sl.Estimates) -> None:
    sl.SMARTERValue(design, method="aipww")  # type: ignore[arg-type]
    sl.SMARTERValue(design, cov_type="bootstrapp")  # type: ignore[arg-type]
    sl.SMARTSurvival(design, cov_type="bootstrap")  # type: ignore[arg-type]
    sl.WeightedReplicatedGEE(design, correlation="ar2")  # type: ignore[arg-type]
    MultipleImputation(sl.SMARTERValue(design), variance="rubins")  # type: ignore[arg-type]
    result.pairwise(scale="odds")  # type: ignore[arg-type]
    result.summary(adjust="holms")  # type: ignore[arg-type]


def misspelt_attributes(design: sl.SMARTDesign, transformer: sl.CovariateTransformer) -> None:
    print(sl.SMARTERValue(design).valeus_)  # type: ignore[attr-defined]
    print(sl.WeightedReplicatedGEE(design).desing)  # type: ignore[attr-defined]
    print(sl.SMARTSurvival(design).desing)  # type: ignore[attr-defined]
    print(sl.QLearner(design).desing)  # type: ignore[attr-defined]
    print(sl.ALearner(design).desing)  # type: ignore[attr-defined]
    print(sl.AutoLearner(design).desing)  # type: ignore[attr-defined]
    print(MultipleImputation(sl.SMARTERValue(design)).valeus_)  # type: ignore[attr-defined]
    print(transformer.desing)  # type: ignore[attr-defined]
