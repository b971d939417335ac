"""One simulated trial."""

import numpy as np
import pytest

from smarterlearn import SMARTDesign
from smarterlearn.planning import simulate_trial


def test_simulated_clusters_share_treatments_and_part_of_the_outcome():
    design = SMARTDesign.nonresponders_rerandomized(cluster="site")
    X, y = simulate_trial(design, 0.4, 20_000, cluster_size=2, icc=0.3, random_state=0)
    assert len(X.drop_duplicates()) == 10_000
    assert np.corrcoef(y.to_numpy().reshape(-1, 2).T)[0, 1] == pytest.approx(0.3, abs=0.03)
