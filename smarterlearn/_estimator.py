"""What every estimator shares: the steps of a fit, tags, and parameters that go by stage."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, TrialWarning, warn
from smarterlearn._models import (
    BaselineFill,
    baseline_fill,
    read_sample_weight,
    refuse_weighted_enrichment,
    weighted_trial,
)
from smarterlearn._options import MissingBaseline
from smarterlearn._sklearn import BaseEstimator
from smarterlearn._types import Column, Label, Mask, OutcomeLike, TableLike
from smarterlearn.trial import Regime, SMARTDesign, Trial, check_design, read_trial, screen

#: Regimes, or names of embedded ones.
RegimesLike = Iterable[Regime | str]


class OutcomeDescription(NamedTuple):
    """What an estimator tells multiple imputation about its outcome."""

    #: The name of its family, which picks the imputation model.
    family: str = "gaussian"
    #: For each visit that the estimator models: its time, or the column of people's own times.
    times: tuple[float | str, ...] | None = None
    #: The columns to which a count is proportional.
    exposures: tuple[str, ...] = ()
    #: The levels of an ordinal outcome, whose positions the trial holds.
    levels: tuple[Label, ...] | None = None


class TrialEstimator(BaseEstimator):
    """An estimator that is fitted to a trial's table.

    A subclass supplies `_fit_trial`, and overrides the other steps of `fit` where it must. To work
    inside `MultipleImputation` it sets `_imputation_refusal` to None, and overrides the hooks for
    imputation where their defaults do not suit it.
    """

    #: Whether `y` may have a column per visit.
    _multi_output: ClassVar[bool] = False
    #: What stands in for blank baseline covariates, if the subclass takes `missing_baseline`.
    _baseline = BaselineFill()
    #: The remedy with which `MultipleImputation` refuses this class; None if it can be wrapped.
    _imputation_refusal: ClassVar[str | None] = "In a Pipeline, wrap the last step only."
    #: Whether `_fit_trial` uses the trial's `sample_weight`. If not, `fit` refuses weights.
    _takes_sample_weight: ClassVar[bool] = False
    #: The rows of `X` that were fitted, if a weight of 0 left some out.
    _kept_rows: Mask | None = None

    # scikit-learn's default of None would stop a search that routes weights to `score` alone.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    if TYPE_CHECKING:
        design: SMARTDesign

    __setstate__ = restore_state

    def fit(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to a trial.

        Parameters
        ----------
        X : DataFrame or array of shape (n_participants, n_columns)
            One row per participant, with the design's columns.
        y : array-like of shape (n_participants,) or (n_participants, n_visits)
            The outcome, missing for dropouts. Repeated measures have one column per visit.
        sample_weight : array-like of shape (n_participants,), optional
            Sampling or transport weights, taken as known. Their scale does not matter, and 0 leaves
            a person out. They are not counts of repeated rows.
        """
        if sample_weight is not None:
            self._check_weighted()
        trial = self._read(X, y)
        vars(self).pop("_kept_rows", None)
        if sample_weight is not None:
            refuse_weighted_enrichment(trial)
            weights = read_sample_weight(sample_weight, X, trial)
            trial = weighted_trial(trial, weights)
            if not weights.all():
                self._kept_rows = weights > 0
        self._screen(trial)
        trial = self._fill_baseline(trial)
        warn(*self._baseline.cautions)
        self._fit_once(trial)
        record_input(self, X)
        return self

    def _check_weighted(self) -> None:
        """Refuse `sample_weight`, if the class or one of its settings rules it out."""
        if not self._takes_sample_weight:
            raise Kind.UNSUPPORTED.error(
                f"{type(self).__name__} cannot be fitted with sample_weight.",
                "Leave out the weights.",
            )

    def _read(self, X: TableLike, y: OutcomeLike) -> Trial:
        """Turn a table into checked arrays."""
        return read_trial(check_design(self.design), X, y)

    def _screen(self, trial: Trial) -> None:
        """Refuse or warn of data that are legal, but probably not what was meant."""
        known = not getattr(self, "propensity", None)
        screen(trial, design_probabilities=known, formulas=formulas_of(self))

    def _baseline_columns(self, trial: Trial) -> list[Column]:
        """The columns that were measured before the first treatment."""
        return list(trial.design.stages[0].covariates)

    def _fill_baseline(self, trial: Trial) -> Trial:
        """Fill in blank baseline covariates as `missing_baseline` says, and remember with what."""
        how: MissingBaseline = getattr(self, "missing_baseline", "error")
        self._baseline = baseline_fill(trial, how, self._baseline_columns(trial))
        return self._baseline.fill(trial)

    def _fit_once(self, trial: Trial) -> None:
        """A user's own fit: the place for checks that are too slow or too loud to repeat."""
        self._fit_trial(trial)

    def _fit_trial(self, trial: Trial) -> Self:
        """Set the fitted attributes. Imputation, resampling and simulation call this many times."""
        raise NotImplementedError

    # The hooks for multiple imputation, in the order in which it calls them.

    def _check_imputable(self) -> None:
        """Refuse settings that cannot be combined with imputation."""

    def _prepare_imputation(self, observed: Trial) -> OutcomeDescription:
        """Take from the incomplete trial what its completed copies would hide."""
        return OutcomeDescription()

    def _analysed_part(self, completed: Trial) -> Trial:
        """What the estimator is fitted to, of a completed trial with all its visits and samples."""
        return completed

    def _imputation_cautions(self, completed: Trial) -> Iterable[TrialWarning]:
        """The warnings of `_fit_once`, for a fit to a completed trial."""
        return ()

    def _compacted(self) -> Self:
        """The fit to one imputation as it is kept: it answers everything, perhaps more slowly."""
        return self

    def _for_resamples(self) -> Self:
        """A copy with the quickest settings that give the same point estimates."""
        return copy.copy(self)

    def _lightened(self) -> object:
        """As little of a fit as its usual results need. Hundreds of whole ones fill the memory."""
        return self

    def _summary_arguments(self, summary: str | None) -> dict[str, str]:
        """How `option_means` and `main_effect` are asked for a `summary` of the visits."""
        return {} if summary is None else {"summary": summary}

    def __sklearn_clone__(self) -> Self:
        """A fitted learner among the `regimes` is a regime, and stays fitted."""
        copied, regimes = super().__sklearn_clone__(), getattr(self, "regimes", None)
        if hasattr(regimes, "fit"):
            vars(copied)["regimes"] = regimes
        elif isinstance(regimes, list | tuple) and any(hasattr(r, "fit") for r in regimes):
            vars(copied)["regimes"] = copy.copy(regimes)
        return copied

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.target_tags.required, tags.target_tags.multi_output = True, self._multi_output
        return tags


AnyEstimator = TypeVar("AnyEstimator", bound=TrialEstimator)


def formulas_of(estimator: TrialEstimator) -> str:
    """The text of all an estimator's formulas, whatever their roles."""
    names = "formula", "formulas", "outcome_model", "blip", "treatment_free", "propensity"
    settings = [getattr(estimator, name, None) for name in names]
    models = [m for s in settings for m in (s.values() if isinstance(s, Mapping) else [s])]
    return " ".join(model for model in models if isinstance(model, str))


def read_table(estimator: TrialEstimator, X: TableLike, y: OutcomeLike) -> Trial:
    """Read and screen a table as the estimator's `fit` would."""
    trial = estimator._read(X, y)
    estimator._screen(trial)
    return trial


def fitted_copy(estimator: AnyEstimator, trial: Trial) -> AnyEstimator:
    """A shallow copy of the estimator, fitted to checked arrays as one of many repeated fits."""
    estimator = copy.copy(estimator)
    return estimator._fit_trial(estimator._fill_baseline(trial))


def record_input(estimator: BaseEstimator, X: TableLike) -> None:
    """Set `n_features_in_`, and `feature_names_in_` if the columns have names.

    They are for information: columns are found by name, so prediction takes any superset.
    """
    columns = getattr(X, "columns", None)
    estimator.n_features_in_ = np.asarray(X).shape[1] if columns is None else len(columns)
    vars(estimator).pop("feature_names_in_", None)
    if columns is not None and all(isinstance(name, str) for name in list(columns)):
        estimator.feature_names_in_ = np.array(list(columns), dtype=object)


def stage_pairs(models: object) -> list[tuple[Column, Any]] | None:
    """The (column, model) pairs of a dict or of a list of pairs; None for anything else."""
    pairs = list(models.items()) if isinstance(models, Mapping) else models
    if not isinstance(pairs, list | tuple):
        return None
    if all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        return [(column, model) for column, model in pairs]
    return None


class PerStageMixin(BaseEstimator):
    """Lets a search reach the models inside a dict, as ``<parameter>__<column>__<name>``."""

    #: The parameters that may hold a model per column.
    _per_stage: ClassVar[tuple[str, ...]] = ()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters; with `deep`, a stage's too, as ``<parameter>__A1__alpha``."""
        params = super().get_params(deep)
        for name in self._per_stage if deep else ():
            for column, model in stage_pairs(getattr(self, name)) or ():
                prefix = f"{name}__{column}"
                params[prefix] = model
                if hasattr(model, "get_params") and not isinstance(model, type):
                    params |= {f"{prefix}__{k}": v for k, v in model.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters by the names of `get_params`."""
        prefixes = tuple(f"{name}__" for name in self._per_stage)
        # In sorted order a model is replaced before its own parameters are set.
        nested = {key: params.pop(key) for key in sorted(params) if key.startswith(prefixes)}
        super().set_params(**params)
        by_stage = {key: nested.pop(key) for key in list(nested) if self._names_a_stage(key)}
        super().set_params(**nested)
        for key, value in by_stage.items():
            name, text, *inner = key.split("__", 2)
            models = self._stage_models(key)
            column = {**self._treatments(), **{str(c): c for c in models}}.get(text, text)
            if inner and not hasattr(models.get(column), "set_params"):
                problem = f"{key} cannot be set: {name} has no such model for {text!r}."
                raise Kind.ARGUMENT.error(problem)
            # Stages may share one model, so it is changed in a copy.
            model = clone(models[column]).set_params(**{inner[0]: value}) if inner else value
            models[column] = model
            # A learner's `estimator` is a list of pairs, like a Pipeline's steps, unless given as a
            # dict. Every other parameter that goes by stage is a dict.
            as_pairs = name == "estimator" and not isinstance(getattr(self, name), Mapping)
            setattr(self, name, list(models.items()) if as_pairs else models)
        return self

    def _treatments(self) -> dict[str, Column]:
        """The treatment columns, as a parameter's name spells them."""
        stages = getattr(getattr(self, "design", None), "stages", ())
        return {str(stage.treatment): stage.treatment for stage in stages}

    def _names_a_stage(self, key: str) -> bool:
        """Whether `key` is for one stage's model, and not for a model that all stages share."""
        name, stage, *_ = key.split("__")
        return stage_pairs(getattr(self, name)) is not None or stage in self._treatments()

    def _stage_models(self, key: str) -> dict[Column, Any]:
        """A new dict of the models among which `key` sets one. A shared model is split by stage."""
        models = getattr(self, key.partition("__")[0])
        if stage_pairs(models) is not None:
            return dict(models)
        return {} if models is None else dict.fromkeys(self._treatments().values(), models)
