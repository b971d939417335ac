"""The checks of a table: how often they speak on clean trials, what they catch, and their cost.

python -m benchmarks.screening.false_alarms
"""

import time
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.screening import fits
from benchmarks.screening.trials import CLEAN, FAULTS, Recipe, Sample, simulate
from smarterlearn import InputError, TrialWarning
from smarterlearn._messages import Kind, recorded
from smarterlearn.trial import read_trial, screen

KINDS = list(Kind)
#: The sizes that a clean trial is drawn from, unless its recipe has its own.
SIZES = (24, 40, 60, 100, 150, 300, 600, 1500)


def messages(sample: Sample) -> list[Any]:
    """Every error and warning that a fit would begin with."""
    design, table, outcomes = sample
    with recorded(TrialWarning) as caught:
        try:
            screen(read_trial(design, table, table[outcomes], visits=True))
        except InputError as error:
            return [error]
    return caught


def _kinds(sample: Sample) -> harness.Floats:
    found = {message.kind for message in messages(sample)}
    return np.array([kind in found for kind in KINDS], dtype=float)


def _clean(recipe: Recipe, rng: np.random.Generator) -> harness.Floats:
    return _kinds(simulate(recipe, rng.choice(recipe.sizes or SIZES), rng))


def clean(options: harness.Options) -> None:
    """A count of under five people on a path is a fact, and no alarm."""
    rows, alarms, trials, total = [], 0, 0, Counter[str]()
    for name, recipe in CLEAN.items():
        found = options.run(f"clean: {name}", partial(_clean, recipe), 1000)
        found[:, KINDS.index(Kind.TOO_FEW)] = 0
        kinds = Counter({k.value: int(n) for k, n in zip(KINDS, found.sum(0), strict=True) if n})
        spoke = int(found.any(axis=1).sum())
        alarms, trials, total = alarms + spoke, trials + len(found), total + kinds
        rows.append([name, f"{100 * spoke / len(found):.2f}", _counted(kinds)])
    rows.append([f"All {trials:,} trials", f"{100 * alarms / trials:.2f}", _counted(total)])
    harness.table("False alarms", ["Clean trial", "Any check speaks, %", "Which"], rows)


def _fit(name: str, rng: np.random.Generator) -> harness.Floats:
    with recorded(TrialWarning) as caught:
        try:
            fits.FITS[name](int(rng.choice(fits.SIZES)), rng)
        except InputError as error:
            caught.append(error)
    found = {message.kind for message in caught}
    return np.array([kind in found for kind in KINDS], dtype=float)


def whole_fits(options: harness.Options) -> None:
    """Too few people is a fact here too, and is counted apart."""
    rows = []
    for name in fits.FITS:
        found = options.run(f"fit: {name}", partial(_fit, name), 1000)
        few = found[:, KINDS.index(Kind.TOO_FEW)].mean()
        found[:, KINDS.index(Kind.TOO_FEW)] = 0
        kinds = Counter({k.value: int(n) for k, n in zip(KINDS, found.sum(0), strict=True) if n})
        spoke = found.any(axis=1).mean()
        rows.append([name, len(found), f"{100 * spoke:.2f}", _counted(kinds), f"{100 * few:.1f}"])
    header = ["Fit", "Trials", "Any warning, %", "Which", "Too few people, %"]
    harness.table("False alarms of whole fits", header, rows)


def _counted(kinds: Counter[str]) -> str:
    return ", ".join(f"{kind} {count}" for kind, count in kinds.most_common())


def _faulty(name: str, n: int, rng: np.random.Generator) -> harness.Floats:
    recipe, spoil, _ = FAULTS[name]
    return _kinds(spoil(simulate(recipe, n, rng), rng))


def faults(options: harness.Options) -> None:
    sizes, rows = (60, 150, 600), []
    for name, (_, _, kind) in FAULTS.items():
        runs = (options.run(f"{name} {n}", partial(_faulty, name, n), 100) for n in sizes)
        rows.append([name, *(f"{100 * found[:, KINDS.index(kind)].mean():.0f}" for found in runs)])
    harness.table("Faults caught, %", ["Fault", *(f"n = {n}" for n in sizes)], rows)


def cost(options: harness.Options) -> None:
    """Processor time, the least of several runs. Reading for prediction runs no check."""
    rows = []
    recipes = {
        "Four visits": replace(CLEAN["Four visits"], spare=False),
        "The same, with ten unused columns": CLEAN["Four visits"],
        "Binary outcome, binary covariates": replace(
            CLEAN["The same, sorted"], sort=(), spare=False
        ),
        "Adaptive probabilities": replace(CLEAN["Adaptive probabilities"], spare=False),
    }
    for name, recipe in recipes.items():
        cells = []
        for n in 100, 300, 1_000_000:
            design, table, outcomes = simulate(recipe, n, np.random.default_rng(0))
            y, best = table[outcomes], np.full(2, np.inf)
            for _ in range(200 if n < 1000 else 2):
                with recorded():
                    start = time.process_time()
                    read_trial(design, table, y, visits=True, partial=True)
                    middle = time.process_time()
                    screen(read_trial(design, table, y, visits=True))
                    best = np.minimum(best, [middle - start, time.process_time() - middle])
            cells.append(f"{1000 * (best[1] - best[0]):.{2 * (n < 1000)}f}")
        rows.append([name, *cells])
    harness.table("All checks, in ms", ["Trial", "n = 100", "n = 300", "n = 1,000,000"], rows)


if __name__ == "__main__":
    harness.main(__doc__, {"clean": clean, "fits": whole_fits, "faults": faults, "cost": cost})
