"""Clean trials of many kinds, and faults to put into them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import Floats
from smarterlearn import SMARTDesign, Stage
from smarterlearn._messages import Kind

Rng = np.random.Generator


class Sample(NamedTuple):
    """A design, its table, and the names of the outcomes."""

    design: SMARTDesign
    table: pd.DataFrame
    outcomes: list[str]


def _rate(z: Floats, rng: Rng, low: float, high: float) -> Floats:
    return np.exp(rng.uniform(np.log(low), np.log(high)) + rng.uniform(0.5, 1.5) * z)


#: Each turns a standard normal score into a measurement. Its scale is drawn anew for each trial.
SCALES: dict[str, Callable[[Floats, Rng], Floats]] = {
    "normal": lambda z, rng: 50 + 10 * z,
    "one decimal": lambda z, rng: np.round(rng.uniform(-5, 95) + rng.uniform(1, 15) * z, 1),
    "score": lambda z, rng: np.clip(np.round(rng.uniform(20, 90) + rng.uniform(8, 25) * z), 0, 100),
    "phq": lambda z, rng: np.clip(np.round(rng.uniform(3, 15) + 6 * z), 0, 27),
    "percentile": lambda z, rng: np.clip(np.round(100 * special.ndtr(z + rng.normal())), 1, 99),
    "change": lambda z, rng: np.round(rng.normal(0, 3) + rng.uniform(1, 30) * z),
    "likert": lambda z, rng: np.clip(np.round(3 + 1.2 * z), 1, rng.choice([5, 7, 9])),
    "cost": lambda z, rng: np.round(_rate(z, rng, 20, 3000)),
    "zero cost": lambda z, rng: np.round(_rate(z, rng, 50, 3000), 2) * (z > rng.uniform(-1, 1.5)),
    "count": lambda z, rng: rng.poisson(_rate(z, rng, 0.2, 30)).astype(float),
    "heaped": lambda z, rng: np.ceil(_rate(z, rng, 1, 10)) * rng.choice([1, 5, 10]),
    "days": lambda z, rng: np.where(z > 0.5, 365, np.minimum(np.ceil(40 * np.exp(z)), 365)),
    "binary": lambda z, rng: (z > rng.uniform(-1, 1.3)).astype(float),
    "t": lambda z, rng: np.round(5 * z / np.sqrt(rng.chisquare(3, len(z)) / 3)),
}


@dataclass(frozen=True)
class Recipe:
    """How to simulate one kind of trial."""

    scale: str = "normal"
    #: Y0 is the outcome at baseline, on the same scale.
    covariates: tuple[str, ...] = ("age", "Y0")
    correlation: float = 0.6
    effect: float = 0.3
    visits: int = 1
    stages: int = 2
    arms: int = 2
    #: "coin", "unequal", "blocks" (within sites), "adaptive" or "covariate".
    allocation: str = "coin"
    clusters: bool = False
    sort: tuple[str, ...] = ()
    #: Whether the table has an id and other columns that the design does not use.
    spare: bool = True
    sizes: tuple[int, ...] = ()


def _draw(recipe: Recipe, group: Any, signal: Floats, rng: Rng) -> tuple[Any, Floats]:
    """Everyone's arm, from 0, and the chance of it."""
    n, arms = len(signal), recipe.arms
    chances = np.full((n, arms), 1 / arms)
    if recipe.allocation == "blocks":
        blocks = rng.permuted(np.tile(np.arange(2 * arms) % arms, (n // arms + 1, 1)), axis=1)
        arm = np.empty(n, dtype=int)
        arm[np.argsort(group, kind="stable")] = blocks.ravel()[:n]
        return arm, chances[:, 0]
    if recipe.allocation == "unequal":
        chances[:] = 0.8, 0.2
    elif recipe.allocation == "covariate":
        chances = special.softmax(np.outer(signal, np.linspace(-0.7, 0.7, arms)), axis=1)
        chances = 0.7 * chances + 0.3 / arms
    arm, uniform = np.empty(n, dtype=int), rng.random(n)
    cohorts = np.array_split(np.arange(n), 8 if recipe.allocation == "adaptive" else 1)
    for j, rows in enumerate(cohorts):
        if j:
            # Each cohort favours the arms that have done best so far.
            done = slice(rows[0] if len(rows) else n)
            gain = np.bincount(arm[done], signal[done] + 0.3 * arm[done], arms)
            lead = gain / np.sqrt(np.bincount(arm[done], minlength=arms) + 1)
            chances[rows] = 0.7 * special.softmax(lead) + 0.3 / arms
        arm[rows] = (uniform[rows, None] > chances[rows].cumsum(axis=1)[:, :-1]).sum(axis=1)
    return arm, chances[np.arange(n), arm]


def simulate(recipe: Recipe, n: int, rng: Rng) -> Sample:
    """A trial in which nothing is wrong."""
    units = max(n // 10, 12) if recipe.clusters else n
    unit = np.sort(rng.integers(units, size=n)) if recipe.clusters else np.arange(n)
    z, site = rng.normal(size=n), rng.integers(6, size=units)
    columns: dict[str, Any] = {
        "age": np.clip(np.round(rng.normal(rng.uniform(30, 80), 11, n)), 18, 101),
        "sex": rng.integers(2, size=n),
        "smoker": rng.binomial(1, 0.2, n),
        "site": np.array(list("ABCDEF"))[site[unit]],
        "size": rng.integers(100, 900, units)[unit],
    }
    labels, known = list(range(recipe.arms)), recipe.allocation in ("adaptive", "covariate")
    options: Any = {0: 0.8, 1: 0.2} if recipe.allocation == "unequal" else labels
    stages, shift, path = [], np.zeros(n), np.zeros(n, dtype=int)
    for k in range(1, recipe.stages + 1):
        arm, chance = (part[unit] for part in _draw(recipe, site, z[:units], rng))
        settings: dict[str, Any] = {"probability": f"p{k}"} if known else {}
        columns |= {f"p{k}": chance.round(3)} if known else {}
        if k == 1:
            stages.append(Stage("A1", options, covariates=recipe.covariates, **settings))
            columns["A1"], again = arm, np.ones(n, dtype=bool)
        else:
            again = (0.5 * z[:units] + rng.normal(size=units) < 0.3)[unit]
            stages.append(Stage(f"A{k}", {0: options, 1: None}, given=f"R{k}", **settings))
            columns[f"R{k}"], columns[f"A{k}"] = 1 - again, np.where(again, arm, np.nan)
        shift += recipe.effect * (arm - 0.5) * again
        path = path * (recipe.arms + 1) + (arm + 1) * again
    noise = np.sqrt(1 - recipe.correlation**2) * rng.normal(size=(recipe.visits, n))
    scores = np.vstack([z, recipe.correlation * z + shift + noise])
    measured = SCALES[recipe.scale](scores.ravel(), rng).reshape(scores.shape)
    measured[1:][rng.random(noise.shape) < 0.1] = np.nan
    outcomes = [f"Y{4 * j}" for j in range(1, recipe.visits + 1)]
    columns |= dict(zip(["Y0", *outcomes], measured, strict=True))
    if recipe.spare:
        columns |= {
            "id": 1000 + np.arange(n),
            "number_at_site": np.arange(n) % max(n // 6, 1),
            "group": path,
            "sessions": rng.poisson(4 + 8 * columns["A1"]),
            "change": measured[-1] - measured[0],
            "enrolled": np.datetime64("2020-01-01") + np.sort(rng.integers(900, size=n)),
        }
    columns["school"] = unit
    design = SMARTDesign(stages, cluster="school" if recipe.clusters else None)
    kept = {*recipe.covariates, *outcomes, *recipe.sort}
    optional = {"school"} - {design.cluster}
    optional |= set() if recipe.spare else {"age", "sex", "smoker", "site", "size", "Y0"} - kept
    table = pd.DataFrame({name: v for name, v in columns.items() if name not in optional})
    if recipe.sort:
        table = table.sort_values(list(recipe.sort))
    return Sample(design, table, ["Y0", *outcomes] if recipe.visits > 1 else outcomes)


_COARSE = ("sex", "smoker", "site")
CLEAN = {
    "Normal outcome": Recipe(),
    "One decimal": Recipe("one decimal"),
    "Scores from 0 to 100": Recipe("score"),
    "Scores from 0 to 27, with a floor": Recipe("phq"),
    "Percentiles from 1 to 99": Recipe("percentile"),
    "Change scores": Recipe("change"),
    "Whole numbers with heavy tails": Recipe("t"),
    "Ratings of 5, 7 or 9 points": Recipe("likert"),
    "Costs": Recipe("cost"),
    "Costs with many zeros": Recipe("zero cost"),
    "Long-tailed counts": Recipe("count"),
    "Counts heaped at round numbers": Recipe("heaped"),
    "Days to relapse, up to 365": Recipe("days"),
    "Binary outcome, no covariates": Recipe("binary", ()),
    "Binary outcome, binary covariates": Recipe("binary", _COARSE),
    "The same, sorted": Recipe("binary", _COARSE, sort=("A1", "Y4", "site")),
    "Baseline close to the outcome (0.99)": Recipe(correlation=0.99, effect=0.1),
    "The same, scores from 0 to 27": Recipe("phq", ("Y0",), 0.98, 0.1),
    "The same, binary (0.95)": Recipe("binary", ("Y0",), 0.95, 0.1),
    "An effect of 3 SDs, one stage": Recipe("score", (), effect=3, stages=1),
    "Four visits": Recipe(visits=3),
    "Four visits of counts": Recipe("count", visits=3),
    "Three stages of three arms": Recipe("phq", stages=3, arms=3),
    "Allocation of 4 to 1": Recipe("phq", ("age",), allocation="unequal"),
    "Blocks within sites, one stage": Recipe("binary", _COARSE, stages=1, allocation="blocks"),
    "Adaptive probabilities": Recipe(allocation="adaptive"),
    "The same, three arms": Recipe(arms=3, allocation="adaptive"),
    "Probabilities by covariate": Recipe("phq", allocation="covariate"),
    "Clusters": Recipe("phq", ("age", "size"), clusters=True),
    "Clusters, binary outcome": Recipe("binary", ("site",), clusters=True),
    "Pilots of 12 to 30": Recipe("score", sizes=(12, 16, 20, 30)),
}

Spoil = Callable[[Sample, Rng], Sample]


def _table(change: Callable[[pd.DataFrame, Rng], pd.DataFrame]) -> Spoil:
    return lambda sample, rng: sample._replace(table=change(sample.table, rng))


def _shuffled(tables: list[pd.DataFrame], rng: Rng) -> pd.DataFrame:
    return pd.concat(tables).sample(frac=1, random_state=rng).reset_index(drop=True)


def _codes(column: str, *codes: float, share: float = 0.04) -> Spoil:
    def change(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
        values = table[column].to_numpy(dtype=float, copy=True)
        rows = rng.choice(len(values), max(round(share * len(values)), len(codes)), replace=False)
        values[rows] = np.resize(codes, len(rows))
        return table.assign(**{column: values})

    return _table(change)


def _covariate(name: str, values: Callable[[pd.DataFrame, Rng], Any]) -> Spoil:
    def spoil(sample: Sample, rng: Rng) -> Sample:
        first, *later = sample.design.stages
        stage = Stage("A1", first.options, covariates=[*first.covariates, name])
        table = sample.table.assign(**{name: values(sample.table, rng)})
        return Sample(SMARTDesign([stage, *later]), table, sample.outcomes)

    return spoil


def _per_visit(name: str | None) -> Spoil:
    def change(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
        table = table.assign(**{name: rng.permutation(len(table))}) if name else table
        visits = [table.assign(Y4=rng.integers(28, size=len(table))) for _ in range(3)]
        return _shuffled([visit[rng.random(len(table)) < 0.85] for visit in visits], rng)

    return _table(change)


def _imputations(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    draws = (pd.Series(rng.integers(28, size=len(table))) for _ in range(5))
    return pd.concat([table.fillna({"Y4": draw}) for draw in draws], ignore_index=True)


def _follows_first(share: float) -> Spoil:
    def change(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
        second = np.where(rng.random(len(table)) < share, table["A1"], 1 - table["A1"])
        return table.assign(A2=np.where(table["R2"] == 0, second, np.nan))

    return _table(change)


def _one_option(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return table.assign(p1=table["p1"].where(table["A1"] == 1, 1 - table["p1"]))


def _constant_chance(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return table.assign(A1=rng.binomial(1, 0.7, len(table)), p1=0.7)


def _some_twice(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return _shuffled([table, table.sample(frac=0.1, random_state=rng)], rng)


def _appended(table: pd.DataFrame, rng: Rng) -> pd.DataFrame:
    return pd.concat([table, table.sample(frac=0.2, random_state=rng)], ignore_index=True)


_PHQ, _KNOWN = Recipe("phq"), Recipe(allocation="covariate")
_BARE = Recipe("phq", ("age",), spare=False)
_ROWS, _CODE, _OTHER = Kind.DUPLICATE_ROWS, Kind.MISSING_CODE, Kind.NOT_A_MEASUREMENT
#: Each fault's clean trial, how to spoil it, and the kind of message that should follow.
FAULTS: dict[str, tuple[Recipe, Spoil, Kind]] = {
    "Second treatment follows the first, 9 to 1": (_PHQ, _follows_first(0.9), Kind.ARM_SIZES),
    "The same, 7 to 3": (_PHQ, _follows_first(0.7), Kind.ARM_SIZES),
    "Column holds one option's chance, 0.7": (_KNOWN, _table(_constant_chance), Kind.WEIGHTS),
    "The same, varying around 0.5": (_KNOWN, _table(_one_option), Kind.WEIGHTS),
    "Column holds both stages' product": (
        _KNOWN,
        _table(lambda t, rng: t.assign(p2=t["p1"] * t["p2"])),
        Kind.WEIGHTS,
    ),
    "Column holds 0.5 for three arms": (
        replace(_KNOWN, arms=3),
        _table(lambda t, rng: t.assign(p1=0.5)),
        Kind.WEIGHTS,
    ),
    "Row per visit, id of any name": (replace(_BARE, covariates=()), _per_visit("x7"), _ROWS),
    "The same, no id, age in years": (_BARE, _per_visit(None), _ROWS),
    "The same, no id, continuous baseline": (Recipe(spare=False), _per_visit(None), _ROWS),
    "Every record twice, no id": (_BARE, _table(lambda t, rng: _shuffled([t, t], rng)), _ROWS),
    "A tenth twice, id of any name": (
        _BARE,
        _table(lambda t, rng: _some_twice(t.assign(x7=range(len(t))), rng)),
        _ROWS,
    ),
    "The same, no id, continuous outcome": (Recipe(spare=False), _table(_some_twice), _ROWS),
    "The same, no id, whole numbers": (_BARE, _table(_some_twice), _ROWS),
    "A fifth again at the end, no id": (_BARE, _table(_appended), _ROWS),
    "Five stacked imputations, no id": (_BARE, _table(_imputations), _ROWS),
    "One 88 among scores to 27": (_PHQ, _codes("Y4", 88, share=0), _CODE),
    "-99, -88 and -77 among them": (_PHQ, _codes("Y4", -99, -88, -77), _CODE),
    "-9 among them": (_PHQ, _codes("Y4", -9), _CODE),
    "500 among them": (_PHQ, _codes("Y4", 500, 500, 500), _CODE),
    "997, 998 and 999 in age": (_PHQ, _codes("age", 997, 998, 999), _CODE),
    "9 in a binary outcome": (Recipe("binary"), _codes("Y4", 9), _CODE),
    "9 in ratings to 5": (
        Recipe("likert"),
        lambda s, rng: _codes("Y4", 9)(
            s._replace(table=s.table.assign(Y4=s.table["Y4"].clip(1, 5))), rng
        ),
        _CODE,
    ),
    "999 among counts": (Recipe("count"), _codes("Y4", 999), _CODE),
    "999 among costs": (Recipe("cost"), _codes("Y4", 999), _CODE),
    "-1 among costs": (Recipe("cost"), _codes("Y4", -1), _CODE),
    "Site numbers as a covariate": (
        _PHQ,
        _covariate("centre_no", lambda t, rng: rng.integers(1, 7, len(t))),
        _OTHER,
    ),
    "Free text as a covariate": (
        _PHQ,
        _covariate("note", lambda t, rng: [f"seen {j}" if j % 2 else "none" for j in t.index]),
        _OTHER,
    ),
    "Log of the outcome as a covariate": (
        _PHQ,
        _covariate("x", lambda t, rng: np.log1p(t["Y4"])),
        Kind.LEAKAGE,
    ),
    "Change score beside the baseline": (
        _PHQ,
        _covariate("x", lambda t, rng: t["change"]),
        Kind.LEAKAGE,
    ),
}
