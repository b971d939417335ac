"""The comparisons that a fitted `SMARTERValue` offers."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal, get_args

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from smarterlearn._estimator import RegimesLike, TrialEstimator
from smarterlearn._evaluation import Estimand, ValueAnalysis, make_estimand
from smarterlearn._messages import Argument, Kind, check_alpha, check_option
from smarterlearn._options import SCALE, Scale
from smarterlearn._types import Column, Floats, Label
from smarterlearn.inference import Estimates, OptionsLike
from smarterlearn.trial import Regime, Values, structure, warn_if_learned_from
from smarterlearn.value import _sensitivity, _subgroups
from smarterlearn.value._borrow import BorrowingRule
from smarterlearn.value._main_effects import MainEffect
from smarterlearn.value._shifted import SensitivityTarget


class ComparisonsMixin(TrialEstimator):
    """Main effects, subgroups and sensitivity analyses, each by a new evaluation of the trial."""

    if TYPE_CHECKING:
        regimes: RegimesLike | None
        _estimand: Estimand
        _analysis: ValueAnalysis
        _borrow: BorrowingRule
        #: The baseline columns whose blanks were filled, as they were given.
        _unfilled: Mapping[Column, Values]

    @property
    def _lists_no_regimes(self) -> bool:
        return isinstance(self.regimes, list | tuple) and not self.regimes

    def _named(self, regimes: RegimesLike) -> dict[str, Regime]:
        """Regimes by name. A text names a fitted regime, or else an embedded one."""
        design = self._estimand.trial.design
        if isinstance(regimes, list | tuple) and not self._lists_no_regimes:
            fitted = structure.named_regimes(design, self.regimes)
            regimes = [
                _as_named(r, fitted[r]) if isinstance(r, str) and r in fitted else r
                for r in regimes
            ]
        return structure.named_regimes(design, regimes)

    def _main_effect(
        self, stage: Column | None, options: OptionsLike | None, reference: Label | None = None
    ) -> MainEffect:
        check_is_fitted(self)
        k = 0 if stage is None else structure.position(self._estimand.trial.design, stage)
        return MainEffect(k, options, reference)

    def _means(self, effect: MainEffect) -> Estimates:
        return self._borrow(partial(effect.means, self._analysis, warns=True), self._estimand)

    def option_means(
        self, stage: Column | None = None, *, options: OptionsLike | None = None
    ) -> Estimates:
        """Estimate the mean outcome under each option of one stage, among those randomized there.

        Later treatments fall as the design randomizes them, and dropouts are handled as in the
        fit. An enrichment sample counts as randomized from the stage at which it joined. The
        result's `n` holds the number analysed under each option.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        options : list or dict, optional
            Take these options alone, among all whose history offered every one of them. A dict
            names groups of labels, each of which counts as one option. The result's notes give
            those histories, and the number of people who had them.
        """
        return self._means(self._main_effect(stage, options))

    def main_effect(
        self,
        stage: Column | None = None,
        *,
        scale: Scale = "difference",
        options: OptionsLike | None = None,
        reference: Label | None = None,
    ) -> Estimates:
        """Compare the `option_means` of one stage, for options offered to the same people.

        Parameters
        ----------
        stage : str, optional
            The stage's treatment column; by default the first.
        scale : {"difference", "ratio", "odds_ratio"}
        options : list or dict, optional
            As in `option_means`.
        reference : label, optional
            Compare each other option with this one, in place of all pairs.
        """
        effect = self._main_effect(stage, options, reference)
        comparison = effect.comparison(self._estimand.trial, scale)
        return comparison.contrasts(self._means(effect), disjoint=True)

    def subgroups(
        self,
        by: Column | pd.Series | pd.Categorical,
        stage: Column | None = None,
        regimes: RegimesLike | None = None,
        *,
        scale: Scale = "difference",
        options: OptionsLike | None = None,
        reference: Label | None = None,
    ) -> Estimates:
        """Estimate one comparison at each level of a column.

        Each level is analysed on its own, as the whole trial was. The result's `test_equal` is
        the test of interaction, and its `n` the number of participants behind each row. With over
        two options or regimes there is a row for each level and pair.

        Parameters
        ----------
        by : str, Series or Categorical
            A column that the design places before the randomization, or any other as a Series
            with the fitted table's index. A number with over two values is cut at its median.
            Categories, such as those of `pandas.cut`, keep their order. Blanks are left out, with
            a warning.
        stage : str, optional
            Compare the options of this treatment column; by default the first.
        regimes : list of Regime or str, optional
            Compare these regimes instead.
        scale : {"difference", "ratio", "odds_ratio"}
            For ratios, the interaction is tested on the log scale.
        options : list or dict, optional
            As in `option_means`.
        reference : label, optional
            Compare each other option, or regime, with this one.
        """
        effect, whole = self._main_effect(stage, options, reference), self._estimand
        SCALE.check(scale)
        question = _subgroups.SubgroupAnalysis(self._analysis, effect, scale)
        if regimes is not None:
            named = self._named(regimes)
            if len(named) < 2 or stage is not None or options is not None:
                raise Kind.ARGUMENT.error(
                    "Subgroups compare either the options of one stage, or two or more regimes.",
                    "List both sides of the comparison in "
                    + Argument("regimes")
                    + ", and no stage.",
                )
            for regime in named.values():
                warn_if_learned_from(regime, whole.trial)
            span = structure.span(whole.trial.design, list(named.values()))
            whole = make_estimand(whole.trial, named)
            question = _subgroups.SubgroupAnalysis(self._analysis, None, scale, span, reference)
        by = _subgroups.fitted_rows(by, self._kept_rows, whole.trial.index)
        return _subgroups.subgroups(whole, question, self._borrow, by, self._unfilled)

    def sensitivity(
        self,
        shifted: _sensitivity.Shifted = "dropouts",
        shifts: Sequence[float] | Floats | None = None,
        *,
        where: Mapping[Column, Label] | Literal["first"] | None = None,
        alpha: float = 0.05,
        stage: Column | None = None,
        options: OptionsLike | None = None,
        reference: Label | None = None,
        scale: _sensitivity.ShiftScale = "difference",
    ) -> _sensitivity.Sensitivity:
        """Redo every pairwise comparison as if an assumption failed, and find the tipping points.

        Parameters
        ----------
        shifted : {"dropouts", "enrichment"}
            A shift of 2 supposes that dropouts' outcomes lie 2 above those of completers with the
            same history, or that the enrichment sample's lie 2 above those of the trial.
        shifts : list of float, optional
            By default, 21 points within one standard deviation of 0, or odds ratios from 1/100
            to 100.
        where : dict or "first", optional
            Shift only those with these treatments or tailoring values, as in ``{"A1": 1}``, or for
            each pair those of its own first group. A shift common to all arms largely cancels
            from a comparison, so this is the sterner test.
        alpha : float
            The level of the intervals and of the tipping points.
        stage : str, optional
            Follow the main effect of this treatment column, in place of the regimes' pairs.
        options : list or dict, optional
            As in `option_means`. Without a `stage` they are those of the first.
        reference : label, optional
            Compare each other option, or regime, with this one.
        scale : {"difference", "odds_ratio"}
            Whether a shift is added to an outcome, or multiplies the odds of a dropout's binary
            outcome. The comparisons are differences either way.
        """
        effect = self._main_effect(stage, options, reference)
        check_option("shifted", shifted, get_args(_sensitivity.Shifted))
        check_option("scale", scale, get_args(_sensitivity.ShiftScale))
        of_regimes = stage is None and options is None
        if of_regimes and self._lists_no_regimes:
            raise Kind.ARGUMENT.error(
                "The fit has no regimes to compare.", "Name a " + Argument("stage") + "."
            )
        target = SensitivityTarget(
            self._estimand,
            self._analysis,
            self._borrow.weight,
            None if of_regimes else effect,
            reference,
        )
        return _sensitivity.sensitivity(target, shifted, shifts, where, check_alpha(alpha), scale)


def _as_named(name: str, regime: Regime) -> Regime:
    """A fitted regime without a name was given one by its place in the list."""
    return regime if regime.name is not None else Regime(regime.rules, name=name)
