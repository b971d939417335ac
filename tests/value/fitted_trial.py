"""The enriched trial on which main effects, diagnostics and sensitivity are tested."""

from smarterlearn import SMARTERValue
from smarterlearn.datasets import make_smarter

TRIAL = make_smarter(400, 300, random_state=0)


def fit(trial=TRIAL, y=None, **settings):
    y = trial.data[trial.outcomes[-1]] if y is None else y
    return SMARTERValue(trial.design, **settings).fit(trial.data, y)
