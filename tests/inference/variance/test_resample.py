"""Bootstrap resamples of a trial."""

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage
from smarterlearn.datasets import make_smarter
from smarterlearn.inference._variance._resample import resample
from smarterlearn.trial import read_trial


def test_trial_and_enrichment_are_resampled_apart():
    simulated = make_smarter(30, 11, random_state=0)
    trial, rng = read_trial(simulated.design, simulated.data, simulated.y), np.random.default_rng(0)
    assert np.bincount(resample(trial, rng).entry).tolist() == [30, 11]
    assert np.bincount(resample(trial, rng, 0.5).entry).tolist() == [15, 6]


def test_clusters_are_resampled_whole():
    table = pd.DataFrame({"site": list("abcbcc"), "A": [0, 1, 0, 1, 0, 0]})
    trial = read_trial(SMARTDesign([Stage("A", [0, 1])], cluster="site"), table)
    for seed in range(5):
        drawn = resample(trial, np.random.default_rng(seed))
        members = [drawn.index[drawn.cluster == c].tolist() for c in range(3)]
        assert all(rows in ([0], [1, 3], [2, 4, 5]) for rows in members)
        assert sum(map(len, members)) == drawn.n
