"""Power, bias and coverage by simulation, each with its Monte Carlo error."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Kind, check_count, is_number, listing, must_be
from smarterlearn._models import run_seeded
from smarterlearn._types import Floats, RandomStateLike
from smarterlearn.planning._arguments import ByRegime
from smarterlearn.planning._checks import NormalTest, check_mapping
from smarterlearn.planning._errors import about, invalid
from smarterlearn.planning._result import Result, percent
from smarterlearn.planning._simulation._replicate import (
    FIELDS,
    Replicate,
    ReplicateResult,
    compare_regimes,
)

_MEASURES = ("power", "coverage", "bias", "sd", "std_error")
#: The finding quotes at most this many powers: those of the pairs of four regimes.
_MAX_QUOTED = 6


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PowerSimulation(Result):
    """The results of simulating a trial many times.

    Attributes
    ----------
    table : DataFrame
        For each quantity its `truth`, `power`, `coverage`, `bias`, `sd` and mean `std_error`. Each
        has its Monte Carlo standard error beside it, as `power_mcse` and so on.
    n_simulations, n_failed : int
        Trials drawn, and those whose analysis failed. A failure counts against `power`, and is
        left out of the other figures.
    failures, warnings : dict
        How many replicates gave each kind of message, under one example of it.
    replicates : DataFrame
        Each `replicate` and `name`, with `estimate`, `std_error`, `ci_low`, `ci_high`, `rejected`.
    assumptions : tuple of str
        One sentence each.

    See Also
    --------
    simulate_power : Power by simulation, for any design and estimator.
    """

    table: pd.DataFrame
    n_simulations: int
    n_failed: int
    failures: dict[str, int]
    warnings: dict[str, int]
    replicates: pd.DataFrame

    def _tables(self) -> list[pd.DataFrame]:
        shown = pd.DataFrame(index=self.table.index)
        for name in _MEASURES:
            digits = ".3f" if name in ("power", "coverage") else ".3g"
            pairs = self.table[[name, f"{name}_mcse"]].to_numpy()
            if not np.isnan(pairs[:, 0]).all():
                shown[name] = ["" if np.isnan(v) else f"{v:{digits}} ({e:.1g})" for v, e in pairs]
        return [shown]


def _tally(messages: Iterable[dict[Any, str]]) -> dict[str, int]:
    """Count the replicates that gave each kind of message, under its first example."""
    examples: dict[Any, str] = {}
    counts = Counter(examples.setdefault(*item) for own in messages for item in own.items())
    return dict(counts.most_common())


def _mean(values: Floats) -> tuple[float, float]:
    """A mean and its standard error."""
    return float(values.mean()), float(values.std() / np.sqrt(len(values)))


def _performance(rows: pd.DataFrame, truth: float, count: int) -> dict[str, float]:
    estimate, std_error, low, high, rejected = rows[list(FIELDS)].to_numpy().T
    spread, spread_error = _mean((estimate - estimate.mean()) ** 2)
    sd = np.sqrt(spread * len(rows) / (len(rows) - 1)) if len(rows) > 1 else np.nan
    covered = np.where(np.isnan(truth + low), np.nan, (low <= truth) & (truth <= high))
    figures = {"truth": truth}
    figures["power"], figures["power_mcse"] = _mean(np.append(rejected, [0] * (count - len(rows))))
    figures["coverage"], figures["coverage_mcse"] = _mean(covered)
    figures["bias"], figures["bias_mcse"] = _mean(estimate - truth)
    # The delta method on the squared deviations does not need normal estimates.
    figures["sd"], figures["sd_mcse"] = sd, spread_error / (2 * sd) if sd else 0.0
    figures["std_error"], figures["std_error_mcse"] = _mean(std_error)
    return figures


def _truths(truth: float | Mapping[Any, float] | None, names: list[Any]) -> dict[Any, float]:
    """The true value of each quantity; a difference "a - b" can be worked out from a and b."""
    if not isinstance(truth, Mapping):
        return dict.fromkeys(names, np.nan if truth is None else float(truth))
    regimes = [name for name in truth if isinstance(name, str)]
    known = {f"{a} - {b}": truth[a] - truth[b] for a in regimes for b in regimes} | dict(truth)
    found = {name: float(known.get(name, np.nan)) for name in names}
    if np.isnan(list(found.values())).all():
        problem = f"names none of the quantities ({listing(names)}), so bias is not reported."
        Kind.ARGUMENT.warn(about("truth", problem))
    return found


def _summarize(
    outcomes: list[ReplicateResult], truth: float | Mapping[Any, float] | None, test: NormalTest
) -> PowerSimulation:
    count = len(outcomes)
    failures = _tally(o.failure for o in outcomes)
    cautions, n_failed = _tally(o.warnings for o in outcomes), sum(failures.values())
    commonest = next(iter(failures), "")
    if n_failed == count:
        raise Kind.REPLICATES.error(f"The analysis failed in all {count} replicates. {commonest}")
    replicates = pd.DataFrame(
        [(i, name, *row) for i, o in enumerate(outcomes) for name, row in o.rows.items()],
        columns=["replicate", "name", *FIELDS],
    ).astype(dict.fromkeys(FIELDS, float))
    groups = dict(list(replicates.groupby("name", sort=False)))
    truths = _truths(truth, list(groups))
    table = pd.DataFrame(
        [_performance(rows, truths[name], count) for name, rows in groups.items()],
        index=pd.Index(groups, name="name"),
    )
    quoted = table["power"].head(_MAX_QUOTED)
    powers = "; ".join(f"{percent(power)} for {name}" for name, power in quoted.items())
    if len(table) > _MAX_QUOTED:
        powers += "; ..."
    finding = (
        f"In {count:,} simulated trials the power was {powers}, with a "
        f"Monte Carlo standard error of at most {100 * table['power_mcse'].max():.1f} points."
    )
    if failures:
        finding += f" The analysis failed in {n_failed:,}, which count as not significant."
        failed = f"Of {count:,} replicates, {n_failed:,} failed"
        Kind.REPLICATES.warn(f"{failed}, most often with {commonest}")
    warned = sum(bool(o.warnings) for o in outcomes)
    if warned:
        finding += f" It warned in {warned:,}; see the attribute warnings."
    return PowerSimulation(
        table=table,
        n_simulations=count,
        n_failed=n_failed,
        failures=failures,
        warnings=cautions,
        replicates=replicates,
        assumptions=(
            "Trials arise as the generator draws them.",
            f"Each estimate gets {test}, with no allowance for multiplicity.",
        ),
        _finding=finding,
    )


def simulate_power(
    generator: Callable[[np.random.Generator], Any],
    estimator: Any,
    statistic: Callable[[Any], Any] | None = None,
    *,
    truth: float | ByRegime | None = None,
    n_simulations: int = 1000,
    alpha: float = 0.05,
    two_sided: bool = True,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
) -> PowerSimulation:
    """Simulate a trial many times, analyse each, and report power, bias, SD and coverage.

    Each replicate has a random stream of its own, so the results are the same for any `n_jobs` and
    any joblib backend, Dask included.

    Parameters
    ----------
    generator : callable
        Takes a numpy Generator and returns ``(X, y)``, as `simulate_trial` does, or a trial from
        `smarterlearn.datasets`.
    estimator : estimator
        A copy of it is fitted to each trial. Any unset `random_state` in it is seeded.
    statistic : callable, optional
        Takes the fitted estimator and returns `Estimates`, the result of `Estimates.test_equal`,
        True for success, or a dict of these by name. By default, the differences between all
        pairs of regimes at the end of the study.
    truth : float or dict, optional
        The true value of the estimates, for bias and coverage: one number, or one by name. For a
        difference between regimes, the regimes' own values are enough.
    n_simulations : int
        The number of trials.
    alpha : float
        The significance level, and one minus the intervals' confidence level.
    two_sided : bool
        If false, only a positive estimate (a ratio above 1) can be significant.
    random_state : int or Generator, optional
        The seed.
    n_jobs : int, optional
        The number of joblib workers; -1 for all.

    Returns
    -------
    PowerSimulation
        With the figures in `table`.

    See Also
    --------
    simulate_trial : One trial under the assumptions of the formulas.
    size_regimes : The size to compare two embedded regimes.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign, SMARTERValue
    >>> from smarterlearn.planning import simulate_trial
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> result = simulate_power(
    ...     lambda rng: simulate_trial(design, 0.4, 200, means={1: 2, -1: 0}, random_state=rng),
    ...     SMARTERValue(design),
    ...     lambda model: model.values_.contrast("(1, 1)", "(-1, 1)"),
    ...     truth=2,
    ...     n_simulations=20,
    ...     random_state=0,
    ... )
    >>> result.table["power"].item(), result.n_failed
    (1.0, 0)
    """
    statistic = compare_regimes if statistic is None else statistic
    for name, function in (("generator", generator), ("statistic", statistic)):
        if not callable(function):
            raise invalid(name, f"must be a function, but is a {type(function).__name__}.")
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise must_be("estimator", "such as SMARTERValue(design)", estimator)
    if truth is not None and not is_number(truth):
        truth = check_mapping("truth", truth, "name to true value")
        if not all(map(is_number, truth.values())):
            raise invalid("truth", f"must hold numbers, but has {listing(truth.values())}.")
    test = NormalTest(alpha, two_sided)
    outcomes = run_seeded(
        Replicate(generator, estimator, statistic, test),
        check_count("n_simulations", n_simulations, 2),
        random_state=random_state,
        n_jobs=n_jobs,
        description="Simulating trials",
    )
    return _summarize(outcomes, truth, test)
