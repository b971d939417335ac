"""The cross-validated value of a way of learning a regime."""

import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from smarterlearn._doubly_robust import NuisanceModels, read_nuisance_models
from smarterlearn._estimator import formulas_of
from smarterlearn._messages import (
    Argument,
    InputError,
    Kind,
    TrialWarning,
    check_count,
    check_option,
    recorded,
    warn,
)
from smarterlearn._models import (
    as_generator,
    baseline_fill,
    read_sample_weight,
    refuse_weighted_enrichment,
    weighted_trial,
)
from smarterlearn._types import (
    CrossValidation,
    OutcomeLike,
    PropensityModels,
    RandomStateLike,
    SklearnModel,
    TableLike,
)
from smarterlearn.inference import Estimates
from smarterlearn.learning import (
    BaseLearner,
    OutcomeModels,
    Pricing,
    Scoring,
    ScoringMethod,
    read_budget,
    warn_if_trained_on,
)
from smarterlearn.model_selection._folds import FoldFit, out_of_fold, read_splits, seeded_copy
from smarterlearn.model_selection._nesting import innermost_estimator, is_frozen
from smarterlearn.model_selection._result import ValueTable
from smarterlearn.model_selection._table import BEST_EMBEDDED, LEARNED, USUAL_CARE, FoldValues
from smarterlearn.trial import (
    Regime,
    SMARTDesign,
    as_frame,
    check_design,
    follow,
    read_trial,
    screen,
    structure,
    warn_if_learned_from,
)

#: With more embedded regimes than this, "dr" lists the best of them alone. A convention.
_MAX_LISTED = 8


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
    method: ScoringMethod = "auto",
    outcome_model: OutcomeModels = None,
    n_repeats: int = 1,
    sample_weight: ArrayLike | None = None,
) -> Estimates:
    """Estimate the value of what a learner learns, beside that of the embedded regimes.

    Everyone gets the recommendations of a regime learned without their fold, and these are valued
    as one regime. The folds are dependent, so the variance of the result is inflated.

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
        As in `SMARTERValue`, in place of an observational stage's default model.
    random_state : int, Generator or None
        Seeds the folds if `cv` is a number, and any learner or classifier without a seed.
    n_jobs : int, optional
        Folds to fit at once. Results do not depend on it.
    groups : array of shape (n_participants,), optional
        Passed to the splitter, and to that of a search. They shape the folds only: the variance
        allows for the design's clusters.
    method : {"auto", "dr", "smarter", "aipw", "ipw"}
        Prefer "dr", which is doubly robust with models fitted to each fold's training rows. The
        last three are as in `SMARTERValue`. "auto" is "dr" given an observational stage, costs or
        one of the next three arguments; otherwise "aipw" if anyone dropped out, else "smarter".
    outcome_model : str, scikit-learn model or dict, optional
        As in `SMARTERValue`, in place of the default models.
    n_repeats : int
        Under "dr", average each person's contribution over this many fresh sets of folds.
    sample_weight : array of shape (n_participants,), optional
        Sampling or transport weights, for the fits, any search's scores, and the values.

    Returns
    -------
    Estimates
        The value named "learned", then those of the fixed regimes, on the outcome's own scale.
        Under "dr", more than eight embedded regimes give way to "best embedded", which each fold
        picks for itself, and an observational stage adds "usual care". If the learner has costs,
        ``cost`` holds each row's mean cost per person. Without a budget, values are then net
        benefits; with one, default rows that exceed it are left out, except the cheapest.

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
    >>> learner = QLearner(trial.design)
    >>> values = cross_val_value(learner, trial.data, trial.y, method="dr", random_state=0)
    >>> values.best_set()
    ['learned']
    """
    learner, rng = innermost_estimator(estimator), as_generator(random_state)
    design, greater = check_design(learner.design), getattr(learner, "greater_is_better", True)
    check_option("method", method, get_args(ScoringMethod))
    scoring, repeats = (
        Scoring(method, outcome_model, propensity),
        check_count("n_repeats", n_repeats),
    )
    costs = read_budget(design, getattr(learner, "costs", None), getattr(learner, "budget", None))
    pricing = Pricing(*costs, 1 if greater else -1)
    asked = repeats > 1 or sample_weight is not None or pricing.costs is not None
    robust = scoring.is_doubly_robust(design, asked=asked)
    if repeats > 1 and not (robust and isinstance(cv, numbers.Integral)):
        raise Kind.ARGUMENT.error(
            Argument("n_repeats", repeats) + " draws fresh folds for the doubly robust value.",
            "Give cv as a number of folds, and method='dr'.",
        )
    with recorded(TrialWarning) as screened:
        whole = trial = read_trial(design, X, y)
        kept = np.ones(trial.n, dtype=bool)
        if sample_weight is not None:
            refuse_weighted_enrichment(trial)
            weights = read_sample_weight(sample_weight, X, trial)
            trial, kept = weighted_trial(trial, weights), weights > 0
        screen(trial, design_probabilities=propensity is None, formulas=formulas_of(learner))
    baseline = baseline_fill(trial, getattr(learner, "missing_baseline", "error"))
    table_warnings = [*screened, *baseline.cautions]
    warn(*table_warnings)
    named, further = _comparators(design, regimes, robust)
    for regime in named.values():
        warn_if_learned_from(regime, trial)
    if is_frozen(estimator) and isinstance(learner, BaseLearner):
        warn_if_trained_on(learner, trial)
    place = np.cumsum(kept) - 1
    splits = [
        (place[train[kept[train]]], place[test[kept[test]]])
        for _ in range(repeats)
        for train, test in read_splits(cv, X, y, groups, whole, rng)
    ]
    estimator, filled, values = seeded_copy(estimator, rng), baseline.fill(trial), None
    if robust or pricing.costs is not None:
        models = NuisanceModels()
        if robust:
            models = read_nuisance_models(design, outcome_model, propensity)
            models = replace(models, seed=int(rng.integers(2**31)))
        fixed = {name: follow(filled, regime).choice for name, regime in named.items()}
        values = FoldValues(trial, fixed, further, models, pricing)
    groups = None if groups is None else np.asarray(groups)[kept]
    task = FoldFit(estimator, as_frame(X).iloc[kept], trial.y, groups, trial.sample_weight, values)
    folds, problems = out_of_fold(task, trial, splits, table_warnings, n_jobs)
    times = f", {repeats} times" if repeats > 1 else ""
    how = f"{LEARNED!r} is cross-validated over {len(splits) // repeats} folds{times}."
    table = ValueTable(trial, folds, pricing, regimes is None, how, list(baseline.notes), problems)
    if values is not None:
        table.gather(values.names)
    return table.doubly_robust() if robust else table.by_method(filled, named, scoring, rng)


def _comparators(
    design: SMARTDesign, regimes: object, robust: bool
) -> tuple[dict[str, Regime], list[str]]:
    """The fixed regimes by name, and the names of the rows that follow theirs."""
    further = [USUAL_CARE] if robust and structure.observational(design) else []
    if robust and regimes is None and _has_many_regimes(design):
        return {}, [BEST_EMBEDDED, *further]
    named = structure.named_regimes(design, regimes)
    for name in (name for name in (LEARNED, *further) if name in named):
        raise Kind.REGIME.error(
            f"The name {name!r} is taken.", "Use Regime(regime.rules, name=...)."
        )
    return named, further


def _has_many_regimes(design: SMARTDesign) -> bool:
    try:
        return len(design.embedded_regimes()) > _MAX_LISTED
    except InputError:
        return True
