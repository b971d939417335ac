"""The one result type: named estimates with their joint covariance."""

import html
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smarterlearn._compat import restore_state
from smarterlearn._messages import (
    InputError,
    Kind,
    TrialWarning,
    check_alpha,
    check_option,
    is_number,
    listing,
    suggestion,
)
from smarterlearn._options import SCALE, MultiplicityAdjustment, Scale
from smarterlearn._types import Floats, Ints
from smarterlearn.inference._comparison._subgroups import Subgroups
from smarterlearn.inference._intervals._multiplicity import (
    MaxDistribution,
    holm,
    t_quantile,
    t_tail,
)
from smarterlearn.inference._intervals._scales import SCALES, scale_of_combination
from smarterlearn.inference._intervals._support import Support
from smarterlearn.inference._intervals._wald import DfRule, WaldTest, equality_contrasts, wald_test
from smarterlearn.inference._outside import ByEstimate, check_distinct, read_results
from smarterlearn.inference._printing._digits import figures_text, p_value_text
from smarterlearn.inference._printing._index import index_of
from smarterlearn.inference._variance._df import FixedDf, mapped
from smarterlearn.trial import Regime

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Admits 100 estimates. A convention: the covariance of 5000 differences already takes 200 MB.
_MAX_PAIRS = 5000
#: A variance, or a distance from the null value, below this share of the terms that cancel in it
#: is rounding error.
_VARIANCE_ROUNDING = 1e-13
_VALUE_ROUNDING = 1e-11


class Estimates:
    """Named estimates with their joint covariance.

    The estimators return these. Build one yourself to use the same tools on outside results.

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

    __setstate__ = restore_state

    def __init__(
        self,
        estimate: ByEstimate | pd.Series,
        covariance: ArrayLike | pd.DataFrame,
        df: ByEstimate | None = None,
    ) -> None:
        names, values, matrix, dfs = read_results(estimate, covariance, df)
        built = build_estimates(names, values, matrix, method="as supplied", df=FixedDf(dfs))
        vars(self).update(vars(built))

    def _derive(
        self,
        names: Sequence[Hashable],
        values: Floats,
        jacobian: Floats,
        span: Floats | None,
        scale: str,
    ) -> "Estimates":
        """Functions of these estimates, by the delta method."""
        covariance = jacobian @ self._covariance @ jacobian.T
        # Regimes that cannot differ yet leave only rounding error in their difference.
        idle = (
            covariance.diagonal() <= _VARIANCE_ROUNDING * (np.abs(jacobian) @ self._std_error) ** 2
        )
        covariance[idle] = covariance[:, idle] = 0
        null, same = SCALES[scale].null, scale == self._scale
        noise = np.abs(values - null) <= _VALUE_ROUNDING * (np.abs(jacobian) @ np.abs(self._values))
        picked = np.isin(jacobian, (0, 1)).all() and (jacobian.sum(axis=1) == 1).all()
        counts = self._counts if picked else None
        return build_estimates(
            names,
            np.where(idle & noise, null, values),
            covariance,
            method=self._method,
            df=mapped(self._rule, jacobian),
            span=span,
            scale=scale,
            notes=self._notes,
            support=self._support.mapped(jacobian) if self._support and same else None,
            counts=None if counts is None else counts[jacobian.argmax(axis=1)],
        )

    def _linear(self, names: Sequence[Hashable], weights: Floats) -> "Estimates":
        """Linear combinations, one per row of `weights`."""
        span = None if self._span is None else weights @ self._span
        scale = scale_of_combination(self._scale, weights)
        return self._derive(names, weights @ self._values, weights, span, scale)

    @property
    def _std_error(self) -> Floats:
        return np.sqrt(np.maximum(self._covariance.diagonal(), 0))

    def _df_of(self, weights: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            df = np.asarray(self._rule(weights), dtype=float)
        varies = np.einsum("ij,ij->i", weights @ self._covariance, weights) != 0
        return np.where(varies | (df > 0), df, np.inf)

    def _series(self, name: str, values: Floats) -> pd.Series:
        return pd.Series(values, index=index_of(self._names), name=name, copy=True)

    @property
    def estimate(self) -> pd.Series:
        """The estimates, by name."""
        return self._series("estimate", self._values)

    @property
    def std_error(self) -> pd.Series:
        """Their standard errors."""
        return self._series("std_error", self._std_error)

    @property
    def covariance(self) -> pd.DataFrame:
        """Their joint covariance."""
        return pd.DataFrame(
            self._covariance, index=index_of(self._names), columns=index_of(self._names), copy=True
        )

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each one's t interval; infinite for a normal interval."""
        return self._series("df", self._df_of(np.eye(len(self._names))))

    @property
    def n(self) -> pd.Series | None:
        """The number of participants analysed for each estimate; None where it is not known."""
        if self._counts is None:
            return None
        return pd.Series(self._counts, index=index_of(self._names), name="n", dtype=int, copy=True)

    def summary(
        self, alpha: float = 0.05, adjust: MultiplicityAdjustment | None = None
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
        """
        check_alpha(alpha)
        check_option("adjust", adjust, (None, *get_args(MultiplicityAdjustment)))
        scale, std_error = SCALES[self._scale], self._std_error
        signed, interval = scale.infer(self._values, std_error, self._support)
        df, size = self._df_of(np.eye(len(std_error))), np.abs(signed)
        if adjust == "simultaneous":
            largest = MaxDistribution(self._covariance)
            by_df = {value: largest.quantile(alpha, value) for value in set(df)}
            critical = np.array([by_df[value] for value in df])
            p_value = np.array([largest.tail(*pair) for pair in zip(size, df, strict=True)])
        else:
            tests = 1 if adjust is None else len(df)
            critical, p_value = t_quantile(alpha / 2 / tests, df), 2 * t_tail(size, df)
            p_value = holm(p_value) if adjust == "holm" else np.minimum(p_value * tests, 1)
        limits = interval(critical, t_tail(critical, df))
        return pd.DataFrame(
            np.column_stack([self._values, std_error, *limits, p_value]),
            index=index_of(self._names),
            columns=index_of(("estimate", "std_error", "ci_low", "ci_high", "p_value")),
        )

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
            return self._compare([(self._position(a), self._position(b))], scale)
        if b is not None or scale != "difference":
            raise Kind.ARGUMENT.error("With a dict of weights, leave out b and scale.")
        if len(a) and all(isinstance(part, Mapping | pd.Series) for _, part in a.items()):
            rows = [self._combination(part)[1] for _, part in a.items()]
            return self._linear(list(a.keys()), np.array(rows))
        name, weights = self._combination(a)
        return self._linear([name], weights[None])

    def _combination(self, by_name: Mapping[Any, float] | pd.Series) -> tuple[str, Floats]:
        check_distinct(list(by_name.keys()))
        weights, terms = np.zeros(len(self._names)), []
        for name, weight in by_name.items():
            if not is_number(weight):
                raise Kind.ARGUMENT.error(
                    f"The weight of {name!r} must be a number, but is {weight!r}."
                )
            weights[self._position(name)] += weight
            size = "" if abs(weight) == 1 else f"{abs(weight):.4g} * "
            terms += [f"{'-' if weight < 0 else '+'} {size}{name}"] if weight else []
        if not terms:
            raise Kind.ARGUMENT.error(
                "The weights are all 0.", "Give some estimate another weight."
            )
        return " ".join(terms).removeprefix("+ "), weights

    def pairwise(self, *, scale: Scale = "difference") -> "Estimates":
        """Compare every estimate with each later one, on a `scale` as in `contrast`."""
        count = len(self._names)
        if not 1 <= count * (count - 1) // 2 <= _MAX_PAIRS:
            raise Kind.ARGUMENT.error(
                f"pairwise takes from 2 to 100 estimates, but there are {count}.",
                "Use contrast for the comparisons of interest.",
            )
        return self._compare([(i, j) for i in range(count) for j in range(i + 1, count)], scale)

    def _position(self, name: object) -> int:
        name = name.name if isinstance(name, Regime) else name
        if name not in self._names:
            raise Kind.ARGUMENT.error(
                f"No estimate is named {name!r}.",
                f"The names are {listing(self._names, 12)}.{suggestion(name, self._names)}",
            )
        return self._names.index(name)

    def _compare(self, pairs: list[tuple[int, int]], scale: Scale) -> "Estimates":
        SCALE.check(scale)
        first, second = np.array(pairs).T
        identity = np.eye(len(self._names))
        weights = identity[first] - identity[second]
        names = pair_names([(self._names[i], self._names[j]) for i, j in pairs], scale)
        if scale == "difference":
            return self._linear(names, weights)
        link = SCALES["ratio" if scale == "ratio" else "probability"]
        used = np.isin(np.arange(len(identity)), pairs)
        outside = used & ~link.inside(self._values)
        if outside.any():
            i = int(outside.argmax())
            raise Kind.ARGUMENT.error(
                f"scale={scale!r} needs estimates strictly between {link.low} and {link.high}, "
                f"but {self._names[i]!r} is {self._values[i]:.4g}.",
                "Use scale='difference'.",
            )
        values = np.where(used, self._values, 0.5)
        ratios = np.exp(weights @ link.forward(values))
        jacobian = ratios[:, None] * weights * link.slope(values)
        return self._derive(names, ratios, jacobian, None, "ratio")

    def test_equal(self) -> WaldTest:
        """Test that all the estimates are equal, by Wald's test.

        Returns
        -------
        WaldTest
            With `statistic`, `df`, `df_denominator` and `p_value`. The statistic is chi-square
            where the degrees of freedom are infinite, else F. Regimes that share treatment paths
            can differ in fewer ways than their number suggests, and `df` counts only those.
            For a result by subgroup, this is the test of interaction.
        """
        if self._subgroups is not None:
            link = SCALES["ratio" if self._scale == "ratio" else "identity"]
            slopes = np.diag(link.slope(self._values))
            return wald_test(
                link.forward(self._values),
                slopes @ self._covariance @ slopes,
                self._subgroups.interaction,
                mapped(self._rule, slopes),
            )
        contrasts = equality_contrasts(len(self._names), self._span)
        return wald_test(self._values, self._covariance, contrasts, self._rule)

    def best_set(self, alpha: float = 0.05, greater_is_better: bool = True) -> list[Any]:
        """List the names that cannot be ruled out as the best.

        This is multiple comparison with the best: the set holds the true best with probability at
        least 1 - `alpha`.
        """
        check_alpha(alpha)
        identity, sign = np.eye(len(self._names)), 1 if greater_is_better else -1
        best = []
        for i, name in enumerate(self._names):
            leads = self._linear(self._names, sign * (identity - identity[i]))
            ahead = np.flatnonzero((leads._values > 0) & (leads._std_error > 0))
            if len(ahead):
                largest = MaxDistribution(leads._covariance, two_sided=False)
                sizes = leads._values[ahead] / leads._std_error[ahead]
                if min(map(largest.tail, sizes, leads._df_of(identity[ahead]))) < alpha:
                    continue
            best.append(name)
        return best

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        adjust: MultiplicityAdjustment | None = None,
    ) -> "Axes":
        """Draw a forest plot of the intervals of `summary`, and return its matplotlib axes."""
        from smarterlearn.plotting import plot_estimates

        return plot_estimates(self, ax=ax, alpha=alpha, adjust=adjust)

    def __len__(self) -> int:
        return len(self._names)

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
        table, notes = self._display()
        return "\n".join([table.to_string(max_rows=60), *notes])

    def _repr_html_(self) -> str:
        table, notes = self._display()
        return f"{table.to_html(max_rows=60)}<p>{'<br>'.join(map(html.escape, notes))}</p>"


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
) -> Estimates:
    """Wrap an estimator's arrays, unchecked.

    `method` names the variance method, `span` holds columns that span the possible true
    values, `scale` is a key of `SCALES`, and `notes` are printed under the table. Means
    on the scale "probability" or "positive" need a `support` for limits at an end of it.
    `counts` are the participants behind each estimate.
    """
    built = Estimates.__new__(Estimates)
    built._names = list(names)
    built._values = np.asarray(estimate, dtype=float)
    built._covariance = np.asarray(covariance, dtype=float)
    built._rule = df if callable(df) else FixedDf(np.full(len(names), df or np.inf))
    built._method, built._span, built._scale, built._notes = method, span, scale, tuple(notes)
    built._support, built._counts, built._subgroups = support, counts, subgroups
    return built


class Contents(NamedTuple):
    """What an `Estimates` holds, under the names of the arguments of `build_estimates`."""

    names: list[Any]
    estimate: Floats
    covariance: Floats
    method: str
    df: DfRule
    span: Floats | None
    scale: str
    notes: tuple[str | TrialWarning, ...]
    support: Support | None = None
    counts: Ints | None = None
    subgroups: Subgroups | None = None


def contents(e: Estimates) -> Contents:
    """The arrays and notes behind a result, uncopied."""
    held = e._names, e._values, e._covariance, e._method, e._rule, e._span, e._scale, e._notes
    return Contents(*held, e._support, e._counts, e._subgroups)


def edited(estimates: Estimates, **changes: Any) -> Estimates:
    """A copy of a result in which some of its `Contents` are replaced."""
    return build_estimates(**contents(estimates)._asdict() | changes)


def pair_names(pairs: Sequence[tuple[Hashable, Hashable]], scale: Scale) -> list[str]:
    """The rows that contrast pairs of named estimates: "a - b", "a / b" or "odds a / b"."""
    sign = "-" if scale == "difference" else "/"
    names = [f"{first} {sign} {second}" for first, second in pairs]
    if len(set(names)) < len(set(pairs)):
        raise Kind.ARGUMENT.error(
            f"Two comparisons would both be named {max(names, key=names.count)!r}.",
            "Give the estimates names that can be told apart.",
        )
    return [f"odds {name}" for name in names] if scale == "odds_ratio" else names


def scale_notes(e: Estimates) -> list[str]:
    """How a result's intervals are built, where that is not the estimate plus or minus a margin."""
    return SCALES[e._scale].notes(e._values, e._std_error, e._support)


def combine(estimates: Estimates, names: Sequence[Hashable], weights: Floats) -> Estimates:
    """Linear combinations under `names`, from unchecked `weights` (combinations by estimates)."""
    return estimates._linear(names, weights)


def compare(estimates: Estimates, pairs: list[tuple[int, int]], scale: Scale) -> Estimates:
    """The contrasts of pairs of estimates, which are given by their positions."""
    return estimates._compare(pairs, scale)


def contrast_df(estimates: Estimates, weights: Floats) -> Floats:
    """The degrees of freedom of each row of `weights` (contrasts by estimates)."""
    return estimates._df_of(weights)
