"""One replicate of a power simulation: draw a trial, analyse it, and keep a few numbers."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smarterlearn._messages import InputError, TrialWarning, recorded
from smarterlearn._models import seed_unset
from smarterlearn.inference import SCALES, Estimates, WaldTest, contents, t_quantile
from smarterlearn.planning._checks import NormalTest
from smarterlearn.planning._errors import invalid

#: What is kept of each quantity; NaN where it does not apply.
FIELDS = ("estimate", "std_error", "ci_low", "ci_high", "rejected")
Rows = dict[Any, tuple[float, ...]]
#: Letters of a message that tell it from others: a convention, to stop before the details begin.
_OPENING = 24


class _UnusableStatistic(Exception):
    """A mistake in the call, which would spoil every replicate alike."""


@dataclass(frozen=True)
class ReplicateResult:
    """The figures of one analysis, and the text of its error and its warnings, by their kind."""

    rows: Rows
    failure: dict[Any, str]
    warnings: dict[Any, str]


def _kind(message: Exception) -> tuple[Any, ...]:
    """What repeats of a message share. One that has no kind goes by its opening words."""
    if isinstance(message, InputError | TrialWarning) and message.kind != "other":
        return message.kind, message.column
    return type(message).__name__, "".join(filter(str.isalpha, str(message)))[:_OPENING]


def compare_regimes(model: Any) -> Estimates:
    """The default statistic: all differences between regimes at the end of the study."""
    if hasattr(model, "values_"):
        values = model.values_
    elif hasattr(model, "auc"):
        values = model.mean()
    else:
        raise _UnusableStatistic(
            f"is needed for a {type(model).__name__}: a function from the fitted "
            "estimator to Estimates, a test, or True for success."
        )
    return values.pairwise() if len(values) > 1 else values


def _rows(result: object, test: NormalTest, name: Hashable = None) -> Rows:
    """Read whatever the statistic returned."""
    blank = (np.nan,) * (len(FIELDS) - 1)
    if isinstance(result, Mapping):
        return {k: v for key, item in result.items() for k, v in _rows(item, test, key).items()}
    if isinstance(result, WaldTest):
        return {name or "test": (*blank, result.p_value < test.alpha)}
    if isinstance(result, bool | np.bool_):
        return {name or "success": (*blank, bool(result))}
    if not isinstance(result, Estimates):
        raise _UnusableStatistic(
            "must return Estimates, the result of test_equal, True or False, or a dict "
            f"of these, but returned a {type(result).__name__}."
        )
    table = result.summary(test.alpha).to_numpy()
    if not np.isfinite(table[:, :2]).all():
        raise ArithmeticError("An estimate or its standard error is not a finite number.")
    rejected = table[:, 4] < test.alpha
    if not test.two_sided:
        signal = SCALES[contents(result).scale].statistic(table[:, 0], table[:, 1])
        rejected = signal > t_quantile(test.alpha, result.df.to_numpy())
    names = contents(result).names
    if name is not None:
        names = [name] if len(names) == 1 else [f"{name}: {row}" for row in names]
    return dict(zip(names, map(tuple, np.column_stack([table[:, :4], rejected])), strict=True))


def _split(trial: Any, estimator: object) -> tuple[Any, Any]:
    if hasattr(trial, "outcomes"):
        visits = getattr(estimator, "times", None) is not None
        return trial.data, trial.data[trial.outcomes] if visits else trial.y
    if not isinstance(trial, tuple) or len(trial) != 2:
        raise invalid(
            "generator",
            "must return (X, y) or a trial from smarterlearn.datasets, but returned a "
            f"{type(trial).__name__}.",
        )
    return trial


@dataclass(frozen=True)
class Replicate:
    """A task that can be sent to a worker."""

    generator: Callable[[np.random.Generator], Any]
    estimator: Any
    statistic: Callable[[Any], Any]
    test: NormalTest

    def __call__(self, rng: np.random.Generator) -> ReplicateResult:
        from sklearn.base import clone

        X, y = _split(self.generator(rng), self.estimator)
        model = seed_unset(clone(self.estimator, safe=False), lambda: rng.integers(2**31))
        rows, failure = {}, {}
        with recorded() as caught:
            try:
                rows = _rows(self.statistic(model.fit(X, y)), self.test)
            except _UnusableStatistic as error:
                raise invalid("statistic", str(error)) from None
            except (ValueError, ArithmeticError, RuntimeError) as error:
                failure = {_kind(error): f"{type(error).__name__}: {error}"}
        return ReplicateResult(rows, failure, {_kind(warning): str(warning) for warning in caught})
