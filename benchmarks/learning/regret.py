"""The regret and cost of each learner, beside EconML's where it is installed."""

import importlib.util
import time
import tracemalloc
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Floats, Options, main, table
from benchmarks.learning.econml_learner import EconMLLearner
from benchmarks.learning.generators import HELD_OUT, STANDARD, VARIED
from smarterlearn import ALearner, AutoLearner, QLearner

SIZES = (200, 1000)
OURS = {
    "`AutoLearner`": AutoLearner,
    "`ALearner`": ALearner,
    "`QLearner`": QLearner,
    '`"all"`': partial(QLearner, interactions="all"),
}
PEERS = {
    f"`{name}`": partial(EconMLLearner, name=name)
    for name in ("CausalForestDML", "LinearDML")
    if importlib.util.find_spec("econml")
}
#: EconML is slow, so it only gets the first few trials of each row.
PEER_REPLICATES = 3


def replicate(trial: Any, n: int, learners: Any, rng: np.random.Generator) -> Floats:
    """For each learner: its regret, and the processor seconds of its fit."""
    data, found = trial.draw(n, rng), []
    for make in learners:
        begun = time.process_time()
        learner = make(trial.design).fit(data, data["Y"])
        seconds = time.process_time() - begun
        found.append((trial.regret(learner.regime_), seconds))
    return np.array(found)


def regrets(title: str, trials: dict[str, Any], replicates: int, options: Options) -> None:
    """Regret at both sizes, by trial and learner. Every learner meets the same draws."""
    few = Options(min(PEER_REPLICATES, options.replicates or replicates), options.n_jobs)
    for make in [*OURS.values(), *PEERS.values()]:  # Imports are not part of a fit's cost.
        Options().run("warm", partial(replicate, STANDARD["SMARTer 2"], 100, [make]), 1)
    # By trial, size and learner: the mean regret, its variance, and the mean seconds.
    cells = np.empty((len(trials), len(SIZES), len(OURS) + len(PEERS), 3))
    paired = np.empty(cells.shape[:2])

    def summary(found: Floats) -> Floats:
        regret, seconds = found.transpose(2, 0, 1)
        variance = regret.var(axis=0, ddof=1) / len(found)
        return np.column_stack([regret.mean(axis=0), variance, seconds.mean(axis=0)])

    def shown(values: Floats, digits: int) -> list[str]:
        return [" / ".join(f"{value:.{digits}f}" for value in pair) for pair in values.T]

    def rows() -> Any:
        for i, (name, trial) in enumerate(trials.items()):
            for j, n in enumerate(SIZES):
                task, label = partial(replicate, trial, n), f"regret {name} {n}"
                ours = options.run(label, partial(task, list(OURS.values())), replicates)
                cells[i, j, : len(OURS)], paired[i, j] = (
                    summary(ours),
                    ours[: few.replicates, 0, 0].mean(),
                )
                if PEERS:
                    theirs = few.run(label, partial(task, list(PEERS.values())), replicates)
                    cells[i, j, len(OURS) :] = summary(theirs)
            yield [name, *shown(cells[i, ..., 0], 2)]
        yield ["mean", *shown(cells[..., 0].mean(axis=0), 3)]
        yield ["its error", *shown(np.sqrt(cells[..., 1].sum(axis=0)) / len(trials), 3)]
        yield ["seconds", *shown(cells[..., 2].mean(axis=0), 2)]

    table(f"{title}: regret at n = 200 / 1,000", ["trial", *OURS, *PEERS], rows())
    if not PEERS:
        print("\nEconML is not installed, so its columns are left out.")
        return
    print(
        f"\nOn EconML's {few.replicates} draws, AutoLearner has",
        *shown(paired.mean(axis=0)[:, None], 3),
    )
    ratios = cells[:, -1, 0, 2] / cells[:, -1, len(OURS), 2]
    print(f"At n = 1,000 it takes {ratios.min():.0%} to {ratios.max():.0%} of the forest's time.")


def scaling(options: Options) -> None:
    """One fit of "smooth", with five covariates and two stages, as the trial grows."""
    trial = STANDARD["smooth"]
    replicate(trial, 200, [AutoLearner], np.random.default_rng(0))

    def row(n: int) -> list[str]:
        data = trial.draw(n, np.random.default_rng(n))
        tracemalloc.start()
        AutoLearner(trial.design).fit(data, data["Y"])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ((regret, seconds),) = replicate(trial, n, [AutoLearner], np.random.default_rng(n))
        return [f"{n:,}", f"{seconds:.2f}", f"{peak / 1e6:.0f}", f"{regret:.3f}"]

    header = ["participants", "processor seconds", "allocated, MB", "regret"]
    table("AutoLearner as the trial grows", header, map(row, (1000, 10_000, 30_000, 100_000)))


def _covers(n: int, method: str, observational: bool, rng: np.random.Generator) -> Floats:
    trial = STANDARD["confounded" if observational else "constant"]
    truth = ([-0.5, -1], [-0.5, -1]) if observational else ([-0.3, 0], [0.3, 0])
    data, models = trial.draw(n, rng), {"A1": "x1", "A2": "Z2"}
    free = {"A1": "x1 + x2", "A2": "x1 + x2 + A1"}
    learner = ALearner(trial.design, method, blip=models, treatment_free=free).fit(data, data["Y"])
    tables = [blips.summary() for blips in learner.blips_.values()]
    pairs = zip(tables, truth, strict=True)
    return np.concatenate([(t["ci_low"] <= true) & (true <= t["ci_high"]) for t, true in pairs])


def blips(options: Options) -> None:
    """Coverage of `ALearner`'s intervals, where the blips and the probabilities are right."""

    def row(observational: bool, n: int, method: str) -> list[object]:
        name = "confounded" if observational else "constant"
        found = options.run(f"blips {name} {n}", partial(_covers, n, method, observational), 400)
        return [name, n, method, *map("{:.1%}".format, found.mean(axis=0))]

    cases = [(False, 60, "dwols"), (False, 500, "dwols")]
    cases += [(True, 500, "dwols"), (True, 500, "gestimation")]
    header = ["trial", "n", "method", "A1", "x1:A1", "A2", "Z2:A2"]
    table("Coverage of the blips", header, (row(*case) for case in cases))


if __name__ == "__main__":
    studies = {
        "standard": partial(regrets, "Standard trials", STANDARD, 50),
        "varied": partial(regrets, "Other shapes and outcomes", VARIED, 15),
        "held_out": partial(regrets, "Trials held out from tuning", HELD_OUT, 15),
        "scaling": scaling,
        "blips": blips,
    }
    main(__doc__, studies)
