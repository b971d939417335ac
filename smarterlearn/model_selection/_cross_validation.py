"""The cross-validated value of a way of learning a regime."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._estimator import formulas_of
from smarterlearn._evaluation import Estimand, Policy, evaluate, make_estimand, uncertainty
from smarterlearn._messages import Kind, Phrase, TrialWarning, listing, recorded, warn
from smarterlearn._models import as_generator, baseline_fill
from smarterlearn._types import (
    CrossValidation,
    Floats,
    OutcomeLike,
    PropensityModels,
    RandomStateLike,
    SklearnModel,
    TableLike,
)
from smarterlearn.inference import Estimates, build_estimates
from smarterlearn.learning import fold_settings
from smarterlearn.model_selection._folds import FoldFit, out_of_fold, read_splits, seeded_copy
from smarterlearn.model_selection._nesting import innermost_estimator
from smarterlearn.trial import (
    Regime,
    as_frame,
    check_design,
    read_trial,
    screen,
    structure,
    warn_if_learned_from,
)

LEARNED = "learned"


def cross_val_value(
    estimator: SklearnModel,
    X: TableLike,
    y: OutcomeLike,
    *,
    cv: CrossValidation = 5,
    regimes: Regime | str | Iterable[Regime | str] | None = None,
    propensity: PropensityModels | None = None,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    groups: ArrayLike | None = None,
) -> Estimates:
    """Estimate the value of what a learner learns, beside that of the embedded regimes.

    Everyone gets the recommendations of a regime learned without their fold, and these are valued
    as one regime: by the weighted mean if nobody dropped out, else by ``method="aipw"`` of
    `SMARTERValue`, with any linear outcome model cross-fitted on the same folds. The folds are
    dependent, so the variance of the result is inflated.

    Parameters
    ----------
    estimator : a learner, or a Pipeline or search that ends in one
        It is cloned and fitted once per fold, any tuning included.
    X : DataFrame or array of shape (n_participants, n_columns)
    y : Series or array of shape (n_participants,)
    cv : int, splitter or list of (train, test) positions
        A number means that many folds of `SMARTKFold`. No row may be in two test folds.
    regimes : list of Regime or str, optional
        The fixed regimes to compare with; by default the embedded ones.
    propensity : dict, optional
        As in `SMARTERValue`. An observational stage has a logistic model of its history by default.
    random_state : int, Generator or None
        Seeds the folds if `cv` is a number, and any learner or classifier without a seed.
    n_jobs : int, optional
        Folds to fit at once. Results do not depend on it.
    groups : array of shape (n_participants,), optional
        Passed to the splitter, and to that of a search. They shape the folds only: the variance
        allows for the design's clusters.

    Returns
    -------
    Estimates
        The value named "learned", then those of the fixed regimes, on the outcome's own scale.

    See Also
    --------
    SMARTKFold : The default folds.
    value_scorer : Scores each fold by itself, for a search.

    Notes
    -----
    Let V be the sandwich covariance of the values, and c the contrast of "learned" with the mean
    of the fixed regimes. The variance of "learned" is its entry of V plus c'Vc. The second term
    bounds, to second order, what the folds' shared training data add. Any fixed regimes give
    such a bound, so the standard error of "learned" depends on which are listed: it is smaller
    the more they resemble what is learned.

    Examples
    --------
    >>> from smarterlearn import QLearner
    >>> from smarterlearn.datasets import make_learning
    >>> trial = make_learning(n=400, random_state=0)
    >>> values = cross_val_value(QLearner(trial.design), trial.data, trial.y, random_state=0)
    >>> values.best_set()
    ['learned']
    """
    learner, rng = innermost_estimator(estimator), as_generator(random_state)
    design = check_design(learner.design)
    with recorded(TrialWarning) as screened:
        trial = read_trial(design, X, y)
        screen(trial, design_probabilities=propensity is None, formulas=formulas_of(learner))
    baseline = baseline_fill(trial, getattr(learner, "missing_baseline", "error"))
    table_warnings = [*screened, *baseline.cautions]
    warn(*table_warnings)
    named = structure.named_regimes(design, regimes)
    if LEARNED in named:
        raise Kind.REGIME.error(
            f"The name {LEARNED!r} is taken.", "Use Regime(regime.rules, name=...)."
        )
    for regime in named.values():
        warn_if_learned_from(regime, trial)
    splits = read_splits(cv, X, y, groups, trial, rng)
    choice, folds, problems = out_of_fold(
        FoldFit(seeded_copy(estimator, rng), as_frame(X), trial.y, groups),
        trial,
        splits,
        table_warnings,
        n_jobs,
    )
    trial = baseline.fill(trial)
    learned = Policy(LEARNED, tuple(choice), tailored=True, out_of_fold=True)
    candidates = {LEARNED: learned, **make_estimand(trial, named).candidates}
    rows = np.flatnonzero(folds >= 0)
    several = len(np.unique(folds[rows])) > 1
    estimand = Estimand(trial, candidates, folds=folds if several else None).take(rows)
    # Predictions alone would flatter the rules, which were chosen on the outcomes behind them.
    dropouts = (np.isnan(trial.y) & (trial.entry == 0)).any()
    settings = fold_settings(design, "aipw" if dropouts else "smarter")
    if propensity is not None:
        settings = replace(settings, propensity=propensity, seed=int(rng.integers(2**31)))
    result = evaluate(estimand, settings)
    unfollowed = [n for n, v in zip(candidates, result.estimate, strict=True) if np.isnan(v)]
    if unfollowed:
        problem = f"Nobody with an outcome followed {listing(unfollowed)}"
        kept = {name: c for name, c in estimand.candidates.items() if name not in unfollowed}
        if regimes is not None or LEARNED not in kept or len(kept) < 2:
            raise Kind.TOO_FEW.error(
                f"{problem}.", "List other regimes, or use fewer stages or more people."
            )
        problems.append(Kind.TOO_FEW.warning(f"{problem}, which the table leaves out."))
        estimand = replace(estimand, candidates=kept)
        result = evaluate(estimand, settings)
    if problems:
        Kind(problems[0].kind).warn(Phrase(" ".join(["{}"] * len(problems)), *problems))
    warn(*result.assignment.cautions)
    found = uncertainty(result)
    how = "doubly robust (aipw), because of dropouts" if dropouts else "weighted means"
    return build_estimates(
        list(estimand.candidates),
        result.estimate,
        _inflate_for_folds(found.covariance),
        method="small-sample sandwich, inflated for the dependence between folds",
        df=found.df,
        scale=found.scale,
        support=found.support,
        counts=result.counts,
        notes=[
            f"{LEARNED!r} is cross-validated over {len(splits)} folds. Values are {how}.",
            *baseline.notes,
            *result.assignment.notes,
            *problems,
        ],
    )


def _inflate_for_folds(covariance: Floats) -> Floats:
    """Allow for dependent folds in the variance of the first estimate.

    Each fold's outcomes also shape the other folds' rules, so the folds' errors are correlated
    through the part of the influence function that changes with the training data. To second
    order their covariances add at most that part's variance once more. This is no larger than the
    variance about any fixed function, here the fixed regimes' mean influence, which is added.
    """
    contrast = np.full(len(covariance), -1 / (len(covariance) - 1))
    contrast[0] = 1
    inflated = covariance.copy()
    inflated[0, 0] += contrast @ covariance @ contrast
    return inflated
