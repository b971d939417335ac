"""The one result type: named estimates with their joint covariance."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._compat import restore_state
from smarterlearn._messages import InputError, Kind, TrialWarning, check_alpha, must_be
from smarterlearn._options import MultiplicityAdjustment, Scale
from smarterlearn._types import Floats, Ints
from smarterlearn.inference._arithmetic import CostEffect, added, multiplied, shifted
from smarterlearn.inference._comparison._joint import JointNull
from smarterlearn.inference._comparison._subgroups import Subgroups
from smarterlearn.inference._contents import Contents, compared, linear
from smarterlearn.inference._intervals._margins import Margin
from smarterlearn.inference._intervals._scales import SCALES
from smarterlearn.inference._intervals._support import Support
from smarterlearn.inference._intervals._wald import DfRule, WaldTest
from smarterlearn.inference._named import combination, pair_positions, position
from smarterlearn.inference._outside import ByEstimate, check_distinct, read_results
from smarterlearn.inference._printing._digits import figures_text, p_value_text
from smarterlearn.inference._printing._index import index_of
from smarterlearn.inference._printing._tables import ratio_table, table_html, table_text
from smarterlearn.inference._summary import equality_test, possibly_best, summary_table
from smarterlearn.inference._variance._df import FixedDf
from smarterlearn.inference._variance._influence import InfluenceValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimates:
    """Named estimates with their joint covariance.

    The estimators return these. Build one yourself to use the same tools on outside results.

    Results of `SMARTERValue` fits to one table can be added, subtracted and multiplied by numbers,
    row by row, as in ``500 * effect - cost``. Their covariance comes from the fits' influence
    values. A sum has plain t intervals on the fewer degrees of freedom, and the larger `n`.

    Parameters
    ----------
    estimate : Series, dict or list of float
        The estimates, by name.
    covariance : DataFrame or array of shape (n_estimates, n_estimates)
        Their covariance, which may be singular. A DataFrame is aligned by name.
    df : float or Series, optional
        Degrees of freedom, infinite by default. With one figure per estimate, a contrast takes the
        smallest of those that it involves.

    See Also
    --------
    smarterlearn.impute.pool : Combines the results of imputed data sets.
    smarterlearn.plotting.plot_estimates : Draws a forest plot.

    Examples
    --------
    >>> means = Estimates({"new": 3.0, "usual": 2.0}, [[0.09, 0], [0, 0.16]])
    >>> means.contrast("new", "usual").summary().round(3)
                 estimate  std_error  ci_low  ci_high  p_value
    new - usual       1.0        0.5    0.02     1.98    0.046
    """

    _names: list[Any]
    _values: Floats
    _covariance: Floats
    _rule: DfRule
    _method: str
    _span: Floats | None
    _scale: str
    _notes: tuple[str | TrialWarning, ...]
    _support: Support | None
    _counts: Ints | None
    _subgroups: Subgroups | None
    _differences: bool
    _greater_is_better: bool | None
    _influence: InfluenceValues | None
    _joint: JointNull | None
    #: The mean cost per person of each row, in a `cross_val_value` of a learner with costs.
    cost: "Estimates | None" = None

    __setstate__ = restore_state
    # A NumPy number on the left of an operator then leaves the work to this class.
    __array_ufunc__ = None

    def __init__(
        self,
        estimate: ByEstimate | pd.Series,
        covariance: ArrayLike | pd.DataFrame,
        df: ByEstimate | None = None,
    ) -> None:
        names, values, matrix, dfs = read_results(estimate, covariance, df)
        built = build_estimates(names, values, matrix, method="as supplied", df=FixedDf(dfs))
        vars(self).update(vars(built))

    def _series(self, name: str, values: Floats) -> pd.Series:
        return pd.Series(values, index=index_of(self._names), name=name, copy=True)

    @property
    def estimate(self) -> pd.Series:
        """The estimates, by name."""
        return self._series("estimate", self._values)

    @property
    def std_error(self) -> pd.Series:
        """Their standard errors."""
        return self._series("std_error", contents(self).std_error)

    @property
    def covariance(self) -> pd.DataFrame:
        """Their joint covariance."""
        return pd.DataFrame(
            self._covariance, index=index_of(self._names), columns=index_of(self._names), copy=True
        )

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each one's t interval; infinite for a normal interval."""
        return self._series("df", contents(self).df_of(np.eye(len(self))))

    @property
    def n(self) -> pd.Series | None:
        """The number of participants analysed for each estimate; None where it is not known."""
        if self._counts is None:
            return None
        return pd.Series(self._counts, index=index_of(self._names), name="n", dtype=int, copy=True)

    def summary(
        self,
        alpha: float = 0.05,
        adjust: MultiplicityAdjustment | None = None,
        *,
        margin: Margin | None = None,
    ) -> pd.DataFrame:
        """Tabulate estimates, standard errors, intervals and two-sided p-values.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        adjust : {None, "simultaneous", "bonferroni", "holm"}
            How to allow for looking at all rows at once. "simultaneous" uses the distribution of
            the largest t statistic under the estimated correlation, and gives the shortest
            intervals. "holm" has Holm's p-values beside Bonferroni's intervals.
        margin : (low, high), optional
            Limits of equivalence or, with None for one of them, of non-inferiority. They add
            `p_margin`: the one-sided p-value at the limit, or the larger of two. It is below
            ``alpha / 2`` exactly when the interval, adjusted or not, lies inside the margin.
        """
        return summary_table(contents(self), alpha, adjust, margin)

    def contrast(
        self,
        a: Hashable | Mapping[Any, Any] | pd.Series,
        b: Hashable | None = None,
        *,
        scale: Scale = "difference",
    ) -> "Estimates":
        """Compare two estimates, or combine several.

        Parameters
        ----------
        a, b : str or Regime
            The result is `a` minus `b`. Or leave out `b` and give `a` as a dict of weights by name,
            or as a dict of such dicts, which makes several combinations under those names.
        scale : {"difference", "ratio", "odds_ratio"}
            Ratios are `a` over `b`, and need positive estimates; odds ratios need probabilities.
        """
        if not isinstance(a, Mapping | pd.Series):
            if b is None:
                raise Kind.ARGUMENT.error(
                    "contrast needs two names, or one dict of weights by name."
                )
            check_distinct([a, b])
            return compare(self, [(position(self._names, a), position(self._names, b))], scale)
        if b is not None or scale != "difference":
            raise Kind.ARGUMENT.error("With a dict of weights, leave out b and scale.")
        if len(a) and all(isinstance(part, Mapping | pd.Series) for _, part in a.items()):
            rows = [combination(self._names, part)[1] for _, part in a.items()]
            return combine(self, list(a.keys()), np.array(rows))
        name, weights = combination(self._names, a)
        return combine(self, [name], weights[None])

    def pairwise(
        self, *, scale: Scale = "difference", reference: Hashable | None = None
    ) -> "Estimates":
        """Compare every estimate with each later one, on a `scale` as in `contrast`.

        With a `reference`, a name or a Regime, each other estimate is compared with that one.
        ``summary(adjust="simultaneous")`` then gives Dunnett's (1955) limits.
        """
        return compare(self, pair_positions(self._names, reference), scale)

    def per(self, effect: "Estimates", alpha: float = 0.05) -> pd.DataFrame:
        """Divide these costs by an `effect`, row by row: incremental cost-effectiveness ratios.

        The columns are `estimate`, `ci_low` and `ci_high`. The limits are Fieller's (1954), at the
        level 1 - `alpha`. They are infinite where the effect's own interval holds 0, and the table
        then prints a note, which is also in its ``attrs["notes"]``.
        """
        if not isinstance(effect, Estimates):
            raise must_be("effect", "an Estimates with the same rows", type(effect).__name__)
        joint = CostEffect(contents(self), contents(effect))
        return ratio_table(self._names, *joint.fieller(check_alpha(alpha)))

    def test_equal(self) -> WaldTest:
        """Test that all the estimates are equal, by Wald's test.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `df_denominator` and `p_value`. The statistic is chi-square
            where the degrees of freedom are infinite, else F. Regimes that share treatment paths
            can differ in fewer ways than their number suggests, and `df` counts only those.
            For a result by subgroup, this is the test of interaction. For the odds ratios or win
            odds of an ordinal outcome, it tests that the groups are all alike.
        """
        return equality_test(contents(self))

    def best_set(self, alpha: float = 0.05, greater_is_better: bool | None = None) -> list[Any]:
        """List the names that cannot be ruled out as the best.

        This is multiple comparison with the best: the set holds the true best with probability at
        least 1 - `alpha`. By default greater is better, unless the result knows otherwise, as
        those of `cross_val_value`, `cumulative_incidence` and `time_lost` do.
        """
        if greater_is_better is None:
            greater_is_better = self._greater_is_better is None or self._greater_is_better
        return possibly_best(contents(self), alpha, greater_is_better)

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        adjust: MultiplicityAdjustment | None = None,
        margin: Margin | None = None,
    ) -> "Axes":
        """Draw a forest plot of the intervals of `summary`, and return its matplotlib axes."""
        from smarterlearn.plotting import plot_estimates

        return plot_estimates(self, ax=ax, alpha=alpha, adjust=adjust, margin=margin)

    def __len__(self) -> int:
        return len(self._names)

    def __add__(self, other: "Estimates | float") -> "Estimates":
        if isinstance(other, Estimates):
            return assemble(added(contents(self), contents(other)))
        return assemble(shifted(contents(self), other)) if _is_real(other) else NotImplemented

    def __mul__(self, factor: float) -> "Estimates":
        return assemble(multiplied(contents(self), factor)) if _is_real(factor) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Estimates":
        return self * -1

    def __sub__(self, other: "Estimates | float") -> "Estimates":
        return self + -other if isinstance(other, Estimates) or _is_real(other) else NotImplemented

    def __rsub__(self, other: float) -> "Estimates":
        return -self + other if _is_real(other) else NotImplemented

    def __truediv__(self, divisor: float) -> "Estimates":
        if isinstance(divisor, Estimates):
            raise Kind.ARGUMENT.error("Estimates divide by numbers only.", "Use cost.per(effect).")
        return self * (1 / float(divisor)) if _is_real(divisor) else NotImplemented

    def _display(self) -> tuple[pd.DataFrame, list[str]]:
        table = self.summary()
        text = table.map(figures_text, null=SCALES[self._scale].null)
        text["p_value"] = table["p_value"].map(p_value_text)
        df = self.df
        if np.isfinite(df).any():
            text["df"] = df.map("{:.1f}".format)
        notes = f"95% intervals. Variance: {self._method}.", *scale_notes(self), *self._notes
        if self._subgroups is not None:
            text.insert(0, "n", self._counts)
            with suppress(InputError):
                notes = f"Interaction, by {self.test_equal()}.", *notes
        return text, [str(note) for note in notes if note]

    def __repr__(self) -> str:
        return table_text(*self._display())

    def _repr_html_(self) -> str:
        return table_html(*self._display())


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real)


def build_estimates(
    names: Sequence[Hashable],
    estimate: Floats,
    covariance: Floats,
    *,
    method: str,
    df: float | DfRule | None = None,
    span: Floats | None = None,
    scale: str = "identity",
    notes: Sequence[str | TrialWarning] = (),
    support: Support | None = None,
    counts: Ints | None = None,
    subgroups: Subgroups | None = None,
    differences: bool = False,
    greater_is_better: bool | None = None,
    influence: InfluenceValues | None = None,
    joint: JointNull | None = None,
) -> Estimates:
    """Wrap an estimator's arrays, unchecked.

    `method` names the variance method, `span` holds columns that span the possible true
    values, `scale` is a key of `SCALES`, and `notes` are printed under the table. Means
    on the scale "probability" or "positive" need a `support` for limits at an end of it.
    `counts` are the participants behind each estimate, `differences` says that the rows compare
    groups by subtraction, and `influence` lets the result be added to others. `joint` is what
    `test_equal` tests, if not that the rows are equal.
    """
    built = Estimates.__new__(Estimates)
    built._names = list(names)
    built._values = np.asarray(estimate, dtype=float)
    built._covariance = np.asarray(covariance, dtype=float)
    built._rule = df if callable(df) else FixedDf(np.full(len(names), df or np.inf))
    built._method, built._span, built._scale, built._notes = method, span, scale, tuple(notes)
    built._support, built._counts, built._subgroups = support, counts, subgroups
    built._differences, built._greater_is_better = differences, greater_is_better
    built._influence, built._joint = influence, joint
    return built


def assemble(held: Contents) -> Estimates:
    """The result with these contents."""
    return build_estimates(**held._asdict())


def contents(e: Estimates) -> Contents:
    """The arrays and notes behind a result, uncopied."""
    held = e._names, e._values, e._covariance, e._method, e._rule, e._span, e._scale, e._notes
    details = e._support, e._counts, e._subgroups, e._differences, e._greater_is_better
    return Contents(*held, *details, e._influence, e._joint)


def edited(estimates: Estimates, **changes: Any) -> Estimates:
    """A copy with some `Contents` replaced. New numbers void the influence values."""
    if changes.keys() & {"estimate", "covariance"}:
        changes.setdefault("influence", None)
    return assemble(contents(estimates)._replace(**changes))


def scale_notes(e: Estimates) -> list[str]:
    """How a result's intervals are built, where that is not the estimate plus or minus a margin."""
    return SCALES[e._scale].notes(e._values, contents(e).std_error, e._support)


def combine(estimates: Estimates, names: Sequence[Hashable], weights: Floats) -> Estimates:
    """Linear combinations under `names`, from unchecked `weights` (combinations by estimates)."""
    return assemble(linear(contents(estimates), names, weights))


def compare(estimates: Estimates, pairs: list[tuple[int, int]], scale: Scale) -> Estimates:
    """The contrasts of pairs of estimates, which are given by their positions."""
    return assemble(compared(contents(estimates), pairs, scale))


def contrast_df(estimates: Estimates, weights: Floats) -> Floats:
    """The degrees of freedom of each row of `weights` (contrasts by estimates)."""
    return contents(estimates).df_of(weights)
