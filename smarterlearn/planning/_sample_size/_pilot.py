"""The size of a pilot in which every treatment path gets tried."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import special

from smarterlearn._messages import Argument, Kind, Phrase, check_count, check_fraction
from smarterlearn._types import Floats, Label
from smarterlearn.planning._arguments import ResponseRates
from smarterlearn.planning._checks import unknown_argument
from smarterlearn.planning._errors import infeasible, unsupported
from smarterlearn.planning._paths import rates_sentence
from smarterlearn.planning._population import Population
from smarterlearn.planning._result import percent
from smarterlearn.planning._sample_size._solve import Inflation, SampleSize
from smarterlearn.trial import SMARTDesign

#: A convention. The exact chance takes time and memory of the order of the size squared.
LARGEST_PILOT = 2000
#: Sizes are searched up to each of these in turn, so that a small pilot is found quickly.
_LIMITS = (128, 512, LARGEST_PILOT)
#: The size is a multiple of the first split up to this: a convention that covers thirds and tenths.
_MAX_STEP = 12
#: Added before rounding down, so that a third of 3 people is 1 however the third was typed.
_SPLIT_TOLERANCE = 1e-6


def _binomial_mixture(share: float, inside: Floats, outside: Floats) -> Floats:
    """E[inside(K) outside(c - K)] for each count c, with K binomial."""
    counts = np.arange(len(inside))
    log_factorial = special.gammaln(counts + 1)
    first = special.xlogy(counts, share) - log_factorial
    second = special.xlog1py(counts, -share) - log_factorial
    rest = counts[:, None] - counts
    logs = np.where(rest >= 0, log_factorial[:, None] + first + second[rest], -np.inf)
    return (np.exp(logs) * outside[rest]) @ inside


@dataclass(frozen=True)
class _PilotCurve:
    """The chance that every path has enough people, when randomization splits them exactly."""

    population: Population
    completion: float

    def power(self, effect: float, size: Floats) -> Floats:
        if size.max(initial=0) > LARGEST_PILOT:
            raise unsupported("n", f"must be at most {LARGEST_PILOT:,} for a pilot.")
        counts, wanted = np.arange(int(size.max(initial=0)) + 1), int(effect)
        enough = special.bdtrc(wanted - 1, np.maximum(counts, wanted), self.completion)
        enough[:wanted] = 0
        paths = list(range(len(self.population.layout.paths)))
        return np.asarray(
            np.minimum(self._fill_probability(paths, 0, 0, enough), 1)[size.astype(int)]
        )

    def _fill_probability(self, paths: list[int], k: int, turn: int, leaf: Floats) -> Floats:
        """By the number who reach stage `k` together, the chance of filling all of `paths`."""
        all_paths = self.population.layout.paths
        if k == len(all_paths[0].steps):
            return leaf
        branches = dict.fromkeys(all_paths[p].steps[k].branch for p in paths)
        forks = len(branches) > 1
        next_turn = turn + 1 if forks else turn
        result, covered = leaf, 0.0
        for position, branch in enumerate(branches):
            here = [p for p in paths if all_paths[p].steps[k].branch == branch]
            filled = np.ones_like(leaf)
            for step in dict.fromkeys(all_paths[p].steps[k] for p in here):
                onward = [p for p in here if all_paths[p].steps[k] == step]
                given = (np.arange(len(leaf)) * step.probability + _SPLIT_TOLERANCE).astype(int)
                filled *= self._fill_probability(onward, k + 1, next_turn, leaf)[given]
            if not forks:
                return filled
            before, seen = all_paths[here[0]].responses[turn]
            rate = self.population.rates[before][seen]
            covered += rate
            result = _binomial_mixture(rate / covered, filled, result) if position else filled
        return result


def _step(population: Population) -> int:
    """The smallest number that the first randomization splits exactly, if it is small."""
    shares = population.layout.treatment_probabilities()[:, 0]
    whole = (s for s in range(1, _MAX_STEP + 1) if np.allclose(s * shares, np.round(s * shares)))
    return next(whole, 1)


def _smallest_size(curve: _PilotCurve, per_path: int, probability: float) -> int:
    for limit in _LIMITS:
        sizes = np.arange(0.0, limit + 1, _step(curve.population))
        reached = curve.power(per_path, sizes) >= probability
        if reached.any():
            return int(sizes[reached.argmax()])
    text = "{} with probability {} takes more than {:,} participants, which is no longer a pilot."
    problem = Phrase(text, Argument("per_path", per_path), probability, LARGEST_PILOT)
    raise Kind.INFEASIBLE.error(problem, "Ask for fewer, or less certainty.")


def _most_per_path(curve: _PilotCurve, n: int, probability: float) -> int:
    wanted, size = range(1, n // len(curve.population.reach) + 1), np.asarray(n)
    most = bisect_left(wanted, True, key=lambda k: float(curve.power(k, size)) < probability)
    if not most:
        text = "{} is too small to put even one person on every path with probability {}."
        remedy = "Give per_path instead, to find the n that does."
        raise Kind.INFEASIBLE.error(Phrase(text, Argument("n", n), probability), remedy)
    return most


def size_pilot(
    design: SMARTDesign,
    response_rates: ResponseRates,
    *,
    per_path: int | None = None,
    n: int | None = None,
    probability: float | None = None,
    completion: float = 1,
    response_value: Label | None = None,
) -> SampleSize:
    """Size a pilot to see enough people on every treatment path.

    Give two of `per_path`, `n` and `probability`. The chance is exact for randomizations that
    split people in their stated proportions, rounding down, as small permuted blocks nearly do.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    response_rates : float or dict
        As in `size_regimes`.
    per_path : int, optional
        The fewest people wanted on any path.
    n : int, optional
        Participants enrolled, at most 2,000.
    probability : float, optional
        The chance that every path has `per_path` people.
    completion : float
        The share of participants who finish. Only they count.
    response_value : label, optional
        The value of the response column that the rates are for; 1 by default.

    Returns
    -------
    SampleSize
        Its `effect` is `per_path`, and its `power` is the probability.

    See Also
    --------
    estimate_from_pilot : Response rates and the variance ratio from a pilot.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> size_pilot(SMARTDesign.nonresponders_rerandomized(), 0.7, per_path=3, probability=0.8).n
    58
    """
    population = Population.read(design, response_rates, response_value=response_value)
    if not population.reach.all():
        raise infeasible(
            "response_rates", "of 0 or 1 leave some path empty in a pilot of any size."
        )
    curve = _PilotCurve(population, check_fraction("completion", completion, one=True))
    unknown_argument(per_path=per_path, n=n, probability=probability)
    target = 0.0 if probability is None else check_fraction("probability", probability)
    if n is None:
        n = _smallest_size(curve, check_count("per_path", per_path), target)
    n = check_count("n", n)
    if per_path is None:
        per_path = _most_per_path(curve, n, target)
    per_path = check_count("per_path", per_path)
    reached = float(curve.power(per_path, np.asarray(n)))
    units = "participants" if design.cluster is None else "clusters"
    aim = f"have at least {per_path} on each of its {len(population.reach)} treatment paths"
    return SampleSize(
        n=n,
        power=reached,
        target_power=target or None,
        effect=per_path,
        alpha=None,
        n_clusters=None if design.cluster is None else n,
        aim=aim,
        assumptions=(
            *rates_sentence(population.layout, population.rates),
            "Each randomization splits people exactly in its stated proportions.",
            "Nobody drops out."
            if completion == 1
            else f"{percent(completion)} finish, whatever their path, and only they count.",
        ),
        _finding=f"A pilot of {n:,} {units} will {aim} with probability {percent(reached)}.",
        _curve=curve,
        _inflation=Inflation(1.0, None, []),
    )
