import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

from smarterlearn import InputError, QLearner, SMARTDesign
from smarterlearn.model_selection import SMARTKFold
from smarterlearn.planning import simulate_trial
from tests.learning.helpers import DESIGN, make_table


def folds_of(splitter, X, y):
    fold = np.full(len(X), -1)
    for j, (train, test) in enumerate(splitter.split(X, y)):
        assert sorted([*train, *test]) == list(range(len(X)))
        assert (fold[test] == -1).all()
        fold[test] = j
    return fold


@pytest.mark.parametrize("shuffle", [True, False])
def test_paths_dropouts_and_enrichment_are_balanced(shuffle):
    data = make_table(203, 57).sort_values(["A1", "R", "A2"], ignore_index=True)
    fold = folds_of(SMARTKFold(DESIGN, shuffle=shuffle, random_state=0), data, data["Y"])
    kinds = data.assign(left=data["Y"].isna()).fillna(9)
    for columns in (["late"], ["late", "A1"], ["late", "A1", "R", "A2", "left"]):
        counts = pd.crosstab([kinds[column] for column in columns], fold)
        assert np.ptp(counts.to_numpy(), axis=1).max() <= 1
    assert np.ptp(np.bincount(fold)) <= 1


def test_the_seed_fixes_the_folds():
    data = make_table()
    splitters = (SMARTKFold(DESIGN, random_state=seed) for seed in (0, 0, 1))
    first, same, other = (list(folds_of(each, data, data["Y"])) for each in splitters)
    assert first == same != other


def test_clusters_stay_whole():
    design = SMARTDesign.nonresponders_rerandomized(cluster="site")
    X, y = simulate_trial(design, 0.4, 200, cluster_size=5, icc=0.1, random_state=0)
    fold = pd.Series(folds_of(SMARTKFold(design, 4, random_state=0), X, y))
    assert (fold.groupby(X["site"]).nunique() == 1).all()
    assert np.ptp(np.bincount(fold)) <= 5
    with pytest.raises(InputError, match="more than the 40 clusters"):
        next(SMARTKFold(design, 41).split(X, y))
    with pytest.raises(InputError, match="split some of the design's clusters"):
        next(SMARTKFold(design).split(X, y, groups=np.arange(200) % 7))


def test_rows_sorted_by_arm_score_well_with_our_folds_and_finitely_with_plain_ones():
    data = make_table(m=0, dropout=0).sort_values("A1")
    ours = cross_val_score(QLearner(DESIGN), data, data["Y"], cv=SMARTKFold(DESIGN, random_state=0))
    assert ours.mean() > 1
    data = make_table()
    with pytest.warns(UserWarning, match="SMARTKFold makes folds that are alike"):
        plain = cross_val_score(QLearner(DESIGN), data, data["Y"], cv=5)
    assert np.isfinite(plain).all()
