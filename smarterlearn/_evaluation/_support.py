"""How many people, and how much of their weight, each value rests on."""

import pandas as pd

from smarterlearn._evaluation._estimand import Estimand, Evaluation
from smarterlearn._evaluation._methods import method_for
from smarterlearn._evaluation._outcome_models._cells import first_rows
from smarterlearn._evaluation._solve import adherence, policy_shares, trial_weights
from smarterlearn._evaluation._variance._sandwich import influence
from smarterlearn._types import Floats


def _effective_sample_size(weights: Floats, counts: Floats) -> float:
    """Kish's effective sample size."""
    return float((counts @ weights) ** 2 / (counts @ weights**2))


def regime_table(estimand: Estimand, result: Evaluation) -> pd.DataFrame:
    """One row per regime: its followers, the weight on dropouts, and effective sample sizes."""
    sample, rows = result.sample, []
    merged = estimand if result.row is None else estimand.take(first_rows(result.row))
    counts, seen, original = sample.counts, sample.steps[-1].stayed, sample.trial.entry == 0
    outcome_slopes = influence(sample, result.solutions, result.assignment).slope
    for policy, slope in zip(merged.policies(), outcome_slopes, strict=True):
        follows = adherence(sample.steps, policy_shares(sample, policy))[-1]
        if sample.trial.sample_weight is not None:
            follows = follows * sample.trial.sample_weight
        weights = trial_weights(sample, follows)
        used = method_for(result.settings, sample.trial).weights(sample, follows)
        rows.append(
            {
                "followers": int(counts @ ((follows > 0) & original)),
                "completers": int(counts @ ((follows > 0) & original & seen)),
                "enrichment": int(counts @ ((follows > 0) & ~original & seen)),
                "dropout_weight": counts * weights @ ~seen,
                "effective_n": _effective_sample_size(used, counts),
                "effective_outcomes": _effective_sample_size(slope, counts),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(list(estimand.candidates), name="regime"))
