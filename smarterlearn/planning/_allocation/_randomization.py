"""A randomization list in permuted blocks."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from smarterlearn._messages import (
    Argument,
    ByFrontEnd,
    Kind,
    Phrase,
    check_count,
    check_option,
    listing,
)
from smarterlearn._models import as_generator
from smarterlearn._options import RandomStreams
from smarterlearn._types import Label, RandomStateLike
from smarterlearn.planning._errors import infeasible, invalid
from smarterlearn.planning._paths import PathLayout, describe
from smarterlearn.trial import Branch, SMARTDesign, Stage, label_text, structure

#: A convention: blocks of 100 hold any probabilities in whole percentages.
_MAX_BLOCK = 100
#: A convention that bounds the memory that a mistyped size can take.
_MAX_ROWS = 5_000_000
#: An option's seats in a block count as whole within this, which admits 0.33333 for a third.
_SEAT_TOLERANCE = 1e-4
#: In a block this small the next treatment is too easy to guess, so only its multiples are used.
_GUESSABLE_BLOCK = 3

#: The strata's names, or the levels of each factor.
_Strata = Iterable[Label] | Mapping[Any, Iterable[Label]]


def _levels(levels: object) -> list[Any]:
    listed = [] if isinstance(levels, str) or not isinstance(levels, Iterable) else list(levels)
    if not listed or len(set(map(label_text, listed))) < len(listed):
        raise invalid(
            "strata",
            "must be a list of distinct names, or a dict from each factor to such a list, but has "
            f"{levels!r}.",
        )
    return listed


def _strata(strata: _Strata | None) -> list[tuple[str, Any]]:
    """Each stratum's name, and what identifies it whatever the order of the factors."""
    if not isinstance(strata, Mapping):
        return [
            (name, name) for name in ([""] if strata is None else map(label_text, _levels(strata)))
        ]
    crossed = itertools.product(*map(_levels, strata.values()))
    facts = (dict(zip(strata, levels, strict=True)) for levels in crossed)
    return [
        (describe(one), sorted((str(k), label_text(v)) for k, v in one.items())) for one in facts
    ]


def _named_seed(entropy: list[int], *names: object) -> list[int]:
    """A seed from a list's own names. Lists in use rest on this recipe, so it never changes."""
    digest = hashlib.sha256(json.dumps(names).encode()).digest()
    return [*entropy, *np.frombuffer(digest, dtype="<u4").tolist()]


def _randomizations(layout: PathLayout) -> Iterator[tuple[Stage, str, Branch]]:
    """Each randomization, once for every path that leads to it."""
    for k, stage in enumerate(layout.design.stages):
        so_far = layout.design.stages[: k + 1]
        known = {c for s in so_far for c in (*structure.tailoring(s), s.treatment)}
        known.remove(stage.treatment)
        for path in {
            (*path.steps[:k], path.steps[k].branch): path for path in layout.paths
        }.values():
            facts = {c: v for c, v in path.facts.items() if c in known}
            if path.steps[k].branch.randomized:
                yield stage, describe(facts), path.steps[k].branch


def _block_sizes(stage: Stage, branch: Branch, block_size: int | list[int] | None) -> list[int]:
    """The sizes to draw from, each of which holds the options in their exact proportions."""
    shares = np.array(branch.probabilities)

    def fits(size: int) -> bool:
        return bool(
            np.abs(size * shares - np.maximum(np.round(size * shares), 1)).max() < _SEAT_TOLERANCE
        )

    where = f"the probabilities {listing(shares.round(4))} of {stage.treatment!r}"
    if block_size is None:
        unit = next(filter(fits, range(2, _MAX_BLOCK + 1)), None)
        if unit is None:
            raise infeasible(
                "design",
                f"has {where}, which no block of up to {_MAX_BLOCK} can hold.",
                "Round them, as Allocation.rounded does.",
            )
        return [2 * unit, 3 * unit] if unit <= _GUESSABLE_BLOCK else [unit, 2 * unit]
    asked = block_size if isinstance(block_size, list | tuple) and block_size else [block_size]
    sizes = [check_count("block_size", size, 2) for size in asked]
    if not all(map(fits, sizes)) or max(sizes) > _MAX_ROWS:
        possible = listing(itertools.islice(filter(fits, range(2, _MAX_BLOCK + 1)), 4))
        problem = Phrase("{} cannot hold {}.", Argument("block_size", block_size), where)
        remedy = f"Sizes that can: {possible}." if possible else "Round them first."
        raise Kind.INFEASIBLE.error(problem, remedy)
    return sizes


def _one_list(
    branch: Branch, sizes: list[int], n: int, rng: np.random.Generator
) -> Iterator[tuple[int, int, Any]]:
    """Position, block and treatment, in whole blocks until there are `n` entries."""
    position, block = 0, 0
    while position < n:
        block += 1
        seats = np.round(np.multiply(branch.probabilities, rng.choice(sizes))).astype(int)
        for option in rng.permutation(np.repeat(np.arange(len(seats)), seats)):
            position += 1
            yield position, block, branch.labels[option]


def randomization_list(
    design: SMARTDesign,
    n: int,
    *,
    strata: _Strata | None = None,
    block_size: int | list[int] | None = None,
    random_state: RandomStateLike = None,
    streams: RandomStreams = "by_position",
) -> pd.DataFrame:
    """Draw up treatment assignments in permuted blocks, by stratum and history.

    There is one list for each stratum and each path that leads to a randomization. At every stage,
    give a participant the next unused entry of the list for their stratum and history.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    n : int
        The least number of entries in each list; the last block is kept whole. With the same seed,
        a larger `n` extends the lists and leaves their beginnings as they were.
    strata : list or dict, optional
        The strata's names, or a dict from each factor to its levels, which are crossed.
    block_size : int or list of int, optional
        The size of a block, or sizes to pick from at random. By default two small sizes that suit
        the probabilities: 4 and 6 for two equally likely options.
    random_state : int or Generator, optional
        The seed. Keep it as secret as the list.
    streams : {"by_position", "by_name"}
        With "by_name", each list is drawn from the seed and the names of its own stage, stratum and
        history, so adding or reordering strata changes no other list. Choose it for a new trial.
        With "by_position" a list also depends on its place among the others.

    Returns
    -------
    DataFrame
        With `stage`, `stratum`, `history`, `position`, `block` and `treatment`.

    See Also
    --------
    optimal_allocation : The most efficient randomization probabilities.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> design = SMARTDesign.nonresponders_rerandomized()
    >>> table = randomization_list(design, 40, block_size=4, random_state=0)
    >>> table.groupby(["stage", "history"], sort=False).size().to_dict()
    {('A1', ''): 40, ('A2', 'A1 = 1, R = 0'): 40, ('A2', 'A1 = -1, R = 0'): 40}
    """
    n = check_count("n", n)
    check_option("streams", streams, get_args(RandomStreams))
    lists = list(itertools.product(_randomizations(PathLayout(design)), _strata(strata)))
    if n * len(lists) > _MAX_ROWS:
        text = "{}{}{:,} in {:,} lists is more than {:,} entries."
        equals = ByFrontEnd("=", command=" ")
        raise Kind.UNSUPPORTED.error(Phrase(text, Argument("n"), equals, n, len(lists), _MAX_ROWS))
    rng = as_generator(random_state)
    if streams == "by_position":
        seeds = list(rng.integers(2**32, size=(len(lists), 4)))
    else:
        entropy = rng.integers(2**32, size=4).tolist()
        seeds = [_named_seed(entropy, str(s.treatment), h, key) for (s, h, _), (_, key) in lists]
    rows: list[tuple[Any, ...]] = []
    for ((stage, history, branch), (stratum, _)), seed in zip(lists, seeds, strict=True):
        sizes = _block_sizes(stage, branch, block_size)
        entries = _one_list(branch, sizes, n, np.random.default_rng(seed))
        rows += [(stage.treatment, stratum, history, *entry) for entry in entries]
    columns = ["stage", "stratum", "history", "position", "block", "treatment"]
    return pd.DataFrame(rows, columns=columns)
