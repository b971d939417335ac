"""Propensity scores: each person's probability of the treatments received, known or estimated."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import linalg

from smarterlearn._messages import Kind, TrialWarning, must_be, warn
from smarterlearn._models._folds import FOLDS
from smarterlearn._models._formulas._formula import Formula, model_frame
from smarterlearn._models._parallel import warning_once
from smarterlearn._models._propensity._calibration import miscalibration, poor_overlap
from smarterlearn._models._regression._logistic import logistic
from smarterlearn._models._sklearn._adapter import class_probabilities, has_method, model_table
from smarterlearn._models._sklearn._seeds import fresh_model
from smarterlearn._models._stage_matrix._terms import dummies, option_sets
from smarterlearn._types import Floats, Ints, Mask, ModelOrFormula, PropensityModels, SklearnModel
from smarterlearn.trial import (
    SMARTDesign,
    Trial,
    contradicted_weights,
    extreme_weights,
    probability_table,
    structure,
)


class _HistoryModel:
    """The main effects of the history: the default model of an observational stage."""


#: A fitted probability below this means separation: no trial is large enough to estimate one.
_SEPARATED = 1e-8
#: What a classifier's probability of 0 is raised to, and the largest share of people for whom it
#: may be. Both are conventions: 0.01 is the usual bound for truncating weights.
_PROBABILITY_FLOOR, _FEW_ZEROS = 0.01, 0.05
#: A resample of a million people hardly ever holds one of them more often than this.
_MOST_COPIES = 12
#: Columns have unit length, so a direction with a smaller singular value is rounding error.
_ALIASED = 1e-10


@dataclass(frozen=True)
class Assignment:
    """Assignment probabilities, and what a variance needs to allow for their estimation."""

    #: One array per stage; 1 where a person was not randomized.
    probabilities: tuple[Floats, ...]
    #: People by parameters: the gradient of the log of each person's probabilities. None if no
    #: stage has a logistic model; a classifier has no scores, and its probabilities count as known.
    scores: Floats | None = None
    #: `scores @ inverse_information` is each person's influence on the parameters. Under sample
    #: weights the information is weighted and the scores are not, so multiply them by the weights.
    inverse_information: Floats | None = None
    #: The stage that each column of `scores` belongs to.
    score_stage: Ints | None = None
    #: By estimated stage: people by labels.
    tables: Mapping[int, Floats] = field(default_factory=dict)
    #: What a result should say of the estimation.
    notes: tuple[str, ...] = ()
    #: The warnings about the models, which a lenient call leaves to its caller.
    cautions: tuple[TrialWarning, ...] = ()

    def shares(self, trial: Trial, k: int) -> Floats:
        """The probability of each option at stage `k`, of shape (n_people, n_labels).

        It is 0 for an option that is not offered.

        Those who got no treatment there in this trial have the design's shares. A probability
        column only tells of the option received, and the others share the rest as in the design.
        """
        if k in self.tables:
            return self.tables[k]
        arrays = trial.stages[k]
        table = probability_table(trial.design.stages[k])[arrays.history, :-1]
        if trial.design.stages[k].probability is not None:
            rows = np.flatnonzero(arrays.randomized)
            own, given = (rows, arrays.treatment[rows]), arrays.probability[rows]
            table[rows] *= ((1 - given) / (1 - table[own]))[:, None]
            table[own] = given
        return table

    def applied(self, trial: Trial) -> Trial:
        """The trial with these probabilities in place of the design's."""
        pairs = zip(trial.stages, self.probabilities, strict=True)
        return replace(trial, stages=tuple(replace(s, probability=p) for s, p in pairs))


def _models_by_stage(
    design: SMARTDesign, propensity: PropensityModels | None
) -> dict[int, ModelOrFormula | _HistoryModel]:
    if not isinstance(propensity, Mapping | None):
        example = {design.stages[0].treatment: "age"}
        form = f"a dict from treatment column to a formula or a classifier, such as {example}"
        raise must_be("propensity", form, propensity)
    models: dict[int, ModelOrFormula | _HistoryModel] = {}
    for treatment, model in (propensity or {}).items():
        k = structure.position(design, treatment, "propensity")
        if model is not None:
            models[k] = model
    for treatment in structure.observational(design):
        models.setdefault(structure.position(design, treatment), _HistoryModel())
    return models


def estimates_probabilities(design: SMARTDesign, propensity: PropensityModels | None) -> bool:
    """Whether `assignment_probabilities` fits a model at any stage."""
    return bool(_models_by_stage(design, propensity))


def assignment_probabilities(
    trial: Trial,
    propensity: PropensityModels | None,
    *,
    seed: int = 0,
    stages: Collection[int] | None = None,
    ridge: float = 0.0,
    lenient: bool = False,
) -> Assignment:
    """Take each stage's probabilities from the design, a formula or a classifier.

    A formula is a logistic model (multinomial for three or more options), fitted to those treated
    at the stage; an observational stage has the history's main effects by default. A classifier
    is cross-fitted. Histories that offer the same options share one model.

    Parameters
    ----------
    trial, propensity
    seed
        For a classifier and its folds.
    stages
        The positions of the stages that count, if not all. The others get a probability of 1.
    ridge
        The penalty on the default model's standardized slopes, whose blanks then take the mean.
    lenient
        Make do with what a fold or a resample holds: an option that nobody got has no chance, the
        default model's blanks take the mean, and under separation it gets a ridge of 1.
    """
    counted = range(len(trial.stages)) if stages is None else stages
    probabilities = [
        arrays.probability if k in counted else np.ones(trial.n)
        for k, arrays in enumerate(trial.stages)
    ]
    models = {k: m for k, m in _models_by_stage(trial.design, propensity).items() if k in counted}
    if not models:
        return Assignment(tuple(probabilities))
    fits = [_StagePropensity(trial, k, model, seed, ridge, lenient) for k, model in models.items()]
    for fit in fits:
        probabilities[fit.k] = fit.received
    cautions = [caution for fit in fits for caution in fit.cautions]
    cautions = cautions or extreme_weights(trial, probabilities)
    if not lenient:
        warn(*cautions)
    notes = [structure.observational_note(trial.design), *(fit.note for fit in fits)]
    found = Assignment(
        tuple(probabilities),
        tables={fit.k: fit.table for fit in fits},
        notes=tuple(filter(None, notes)),
        cautions=tuple(cautions),
    )
    blocks = [(fit.k, *block) for fit in fits for block in fit.blocks]
    if not blocks:
        return found
    return replace(
        found,
        scores=np.hstack([scores for _, scores, _ in blocks]),
        inverse_information=linalg.block_diag(*(inverse for *_, inverse in blocks)),
        score_stage=np.array([k for k, scores, _ in blocks for _ in range(scores.shape[1])]),
    )


class _StagePropensity:
    """The models of one stage, one for each set of options."""

    def __init__(
        self,
        trial: Trial,
        k: int,
        model: ModelOrFormula | _HistoryModel,
        seed: int,
        ridge: float,
        lenient: bool,
    ) -> None:
        self.trial, self.k, self.lenient = trial, k, lenient
        self.stage, arrays = trial.design.stages[k], trial.stages[k]
        self.title = f"The propensity model of {self.stage.treatment!r}"
        self.columns = structure.history_columns(trial.design, k)
        self.table = probability_table(self.stage)[arrays.history, :-1]
        #: For each logistic model: everyone's scores, and the inverse of its information.
        self.blocks: list[tuple[Floats, Floats]] = []
        self.cautions: list[TrialWarning] = []
        self.note = ""
        for rows, codes, received in self._choices():
            if len(codes) == 1:
                shares = np.ones((len(received), 1))
            elif isinstance(model, _HistoryModel):
                shares = self._by_history(rows, received, ridge)
            elif isinstance(model, str):
                shares = self._logistic(self._formula_matrix(model, rows), rows, received)
            else:
                shares = self._classify(model, rows, received, seed)
            self.table[rows] = 0
            self.table[np.ix_(rows, codes)] = shares
        rows = arrays.randomized
        self.received = np.ones(trial.n)
        self.received[rows] = self.table[rows, arrays.treatment[rows]]
        if self.stage.observational and not self.cautions:
            options = trial.allowed(k)[rows].sum(axis=1)
            self.cautions += poor_overlap(self.table[rows], options, self.stage.treatment)
        if rows.any() and not self.cautions:
            self.cautions += contradicted_weights(trial, k, self.received)

    def _choices(self) -> list[tuple[Mask, Ints, Ints]]:
        """For each set of options: who was treated among it, the labels given, and to whom."""
        stage, arrays = self.stage, self.trial.stages[self.k]
        groups = []
        for option_set in option_sets(stage):
            rows = arrays.randomized & np.isin(arrays.history, option_set.branches)
            if not rows.any():
                continue
            codes, received = np.unique(arrays.treatment[rows], return_inverse=True)
            absent = [
                structure.labels(stage)[code] for code in set(option_set.options) - set(codes)
            ]
            if absent and not self.lenient:
                raise Kind.TOO_FEW.error(
                    f"Nobody received {stage.treatment!r} = {min(absent, key=str)!r}, so its "
                    "probability cannot be estimated.",
                    "Take that option out of the design."
                    if stage.observational
                    else "Leave that stage out of propensity.",
                    column=stage.treatment,
                )
            groups.append((rows, codes, received))
        return groups

    def _by_history(self, rows: Mask, received: Ints, ridge: float) -> Floats:
        """Probabilities from a logit on the history's main effects, with a ridge if need be."""
        if not (ridge or self.lenient):
            self.trial.require(self.columns, rows, "the propensity model")
        matrix = _standardized(model_frame(self.trial, self.columns, rows))
        if not ridge:
            basis = _orthogonal(matrix)
            if not self.lenient or logistic(basis, received).probabilities.min() >= _SEPARATED:
                return self._logistic(basis, rows, received)
            self.cautions.append(
                Kind.CONVERGENCE.warning(
                    f"{self.title} predicts some people's treatment perfectly, so it was shrunk, "
                    "and may leave confounding in.",
                    "Use more people or fewer covariates.",
                    column=self.stage.treatment,
                )
            )
        penalty = np.where(np.arange(matrix.shape[1]) > 0, ridge or 1.0, 0.0)
        return self._logistic(matrix, rows, received, penalty)

    def _logistic(
        self, matrix: Floats, rows: Mask, received: Ints, ridge: Floats | float = 0.0
    ) -> Floats:
        """Probabilities from a (multinomial) logit, whose scores are kept for the variance."""
        weights = self._weights(rows)
        fit = logistic(matrix, received, weights, ridge=ridge)
        if fit.probabilities.min() < _SEPARATED and not np.any(ridge):
            remedy = (
                "Give propensity a formula with fewer terms, or restrict the analysis to people "
                "who could have had every option: there is no overlap for the others."
                if self.stage.observational
                else "Use fewer terms, or leave that stage out of propensity to use the design's "
                "probabilities."
            )
            problem = (
                f"{self.title} did not converge: its terms predict some people's treatment "
                "perfectly."
            )
            self.cautions.append(
                Kind.CONVERGENCE.warning(problem, remedy, column=self.stage.treatment)
            )
        own = fit.scores(matrix)
        scores = np.zeros((self.trial.n, own.shape[1]))
        scores[rows] = own
        self.blocks.append((scores, np.linalg.pinv(fit.information, hermitian=True).astype(float)))
        return fit.probabilities

    def _weights(self, rows: Mask) -> Floats | None:
        return None if self.trial.sample_weight is None else self.trial.sample_weight[rows]

    def _formula_matrix(self, text: str, rows: Mask) -> Floats:
        formula = Formula(text, self.title)
        columns = formula.columns_among(self.columns)
        structure.check_known(self.trial.design, columns, self.k, self.title)
        self.trial.require(columns, rows, "the propensity model")
        return _orthogonal(formula.fit_transform(model_frame(self.trial, columns, rows)))

    def _classify(self, model: SklearnModel, rows: Mask, received: Ints, seed: int) -> Floats:
        """Everyone's probabilities from a classifier that was fitted without their fold."""
        trial, title, treatment = self.trial, self.title, self.stage.treatment
        if not has_method(model, "predict_proba"):
            raise Kind.MODEL.error(
                f"{title} must be a formula or a classifier with predict_proba, but is {model!r}."
            )
        if not self.columns:
            raise Kind.MODEL.error(
                f"{title} has no columns to use.", "Declare covariates, or give the formula '1'."
            )
        frame = model_frame(trial, self.columns, rows)
        coded = pd.get_dummies(frame, drop_first=True, dtype=float)
        table = model_table(model, coded.to_numpy(float), list(map(str, coded)), frame, title)
        folds, count = _treatment_folds(trial.take(rows), frame, received, seed), received.max() + 1
        shares, weights = np.zeros((len(received), count)), self._weights(rows)
        try:
            with warning_once():
                for held in (folds == fold for fold in np.unique(folds)):
                    copy, seen = fresh_model(model, lambda: seed), received[~held]
                    own_weights = None if weights is None else weights[~held]
                    shares[held] = class_probabilities(
                        copy, table[~held], seen, table[held], count, own_weights
                    )
        except ValueError:
            trial.require(self.columns, rows, "the propensity model")
            raise
        own = np.arange(len(received)), received
        zeros = shares[own] <= 0
        if zeros.mean() > _FEW_ZEROS or shares[own].mean() > 1 - _PROBABILITY_FLOOR:
            raise Kind.WEIGHTS.error(
                f"{title} gives probabilities of 0 or 1, which make no weights.",
                "Use a smoother classifier, or a formula.",
            )
        units = len(received) if trial.cluster is None else len(np.unique(trial.cluster[rows]))
        self.cautions += miscalibration(shares, received, units, title, treatment)
        self.note = f"The probabilities of {treatment} are cross-fitted by {type(model).__name__}."
        if zeros.any():
            shares[zeros] *= 1 - _PROBABILITY_FLOOR
            shares[own[0][zeros], received[zeros]] = _PROBABILITY_FLOOR
            problem = (
                f"{title} gives {zeros.sum()} people no chance of the treatment that they got, so "
                f"it is not calibrated. Their probabilities were raised to {_PROBABILITY_FLOOR}."
            )
            remedy = "Use a smoother classifier, or a formula."
            self.cautions.append(Kind.WEIGHTS.warning(problem, remedy, column=treatment))
        return shares


def _treatment_folds(people: Trial, history: pd.DataFrame, received: Ints, seed: int) -> Ints:
    """Folds that spread each option evenly, and keep clusters and a resample's copies together."""
    unit = np.arange(people.n) if people.cluster is None else people.cluster
    _, first, unit = np.unique(unit, return_index=True, return_inverse=True)
    if not people.index.is_unique:
        rows = pd.util.hash_pandas_object(history, index=True).to_numpy()
        keys = np.column_stack([rows, received.astype(rows.dtype)])[first]
        _, one, copies, counts = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        if len(one) > len(first) / 2 and counts.max() <= _MOST_COPIES:
            rank = np.argsort(np.argsort(one))
            first, unit = first[np.sort(one)], rank[copies.ravel()][unit]
    order = np.lexsort((np.random.default_rng(seed).permutation(len(first)), received[first]))
    return (np.argsort(order) % FOLDS)[unit]


def _standardized(frame: pd.DataFrame) -> Floats:
    """An intercept, then each number or level that varies, standardized, with blanks at 0."""
    columns = []
    for _, series in frame.items():
        values = series.array
        if isinstance(values, pd.Categorical):
            count = len(values.categories)
            levels = dummies(values.codes, count, first=int(count == 2))
            columns += list(np.where(values.codes < 0, np.nan, levels.T))
        else:
            columns.append(series.to_numpy(float))
    scaled = [np.ones(len(frame))]
    for column in columns:
        known = column[~np.isnan(column)]
        if len(known) and np.ptp(known) > 0:
            scaled.append(np.nan_to_num((column - known.mean()) / known.std()))
    return np.column_stack(scaled)


def _orthogonal(matrix: Floats) -> Floats:
    """A basis of the columns, which is as good where only fitted probabilities matter."""
    sizes = np.linalg.norm(matrix, axis=0)
    axes, lengths, _ = np.linalg.svd(matrix / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return axes[:, lengths > _ALIASED] * np.sqrt(len(matrix))
