"""Run the coverage study and print its tables: python -m benchmarks.coverage.

Totals are kept in results.json after every few trials, so a run carries on where the last one
stopped. A trial's seed is its cell's name and its number.
"""

import argparse
import json
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.coverage.cells import CELLS, Cell
from benchmarks.coverage.measure import one_trial
from benchmarks.coverage.tables import print_tables, shares_of

STORE = Path(__file__).with_name("results.json")
_BATCH = 20


def _save(results: dict[str, Any], store: Path) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(results[name])}" for name in sorted(results))
    (partial := store.with_suffix(".part")).write_text("{\n" + ",\n".join(lines) + "\n}\n")
    partial.replace(store)


def _extend(totals: dict[str, Any], cell: Cell, count: int, n_jobs: int | None) -> None:
    """Add trials to a cell's count, sum and sum of squares of each measure."""
    seed, started = zlib.crc32(cell.name.encode()), time.process_time()
    numbers = range(totals["trials"], totals["trials"] + count)
    tasks = (delayed(one_trial)(cell.setting, cell.analysis, i, seed) for i in numbers)
    for record in Parallel(n_jobs)(tasks):
        for measure, value in record.items():
            n, total, squares = totals["measures"].get(measure, (0, 0, 0))
            totals["measures"][measure] = n + 1, float(total + value), float(squares + value**2)
    totals["trials"] += count
    totals["seconds"] = round(totals["seconds"] + time.process_time() - started, 2)


def _rounds(cell: Cell, totals: dict[str, Any]) -> Iterator[int]:
    """A cell gets three times its trials if chance alone may have put a figure beyond a target."""
    yield cell.trials
    doubtful = any(share.doubtful for share in shares_of(totals).values())
    if cell.repeatable and (doubtful or totals["trials"] > cell.trials):
        yield 3 * cell.trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the cells whose names hold this text")
    parser.add_argument("--replicates", type=int, help="trials a cell, instead of each one's own")
    parser.add_argument("--afresh", action="store_true", help="forget those cells' stored totals")
    parser.add_argument("--store", type=Path, default=STORE)
    parser.add_argument("--n-jobs", type=int)
    options = parser.parse_args()
    results = json.loads(options.store.read_text()) if options.store.exists() else {}
    for cell in tqdm([cell for cell in CELLS if options.only in cell.name], disable=None):
        if options.afresh or cell.name not in results:
            results[cell.name] = {"trials": 0, "seconds": 0, "measures": {}}
        totals = results[cell.name]
        for wanted in [options.replicates] if options.replicates else _rounds(cell, totals):
            while totals["trials"] < wanted:
                _extend(totals, cell, min(_BATCH, wanted - totals["trials"]), options.n_jobs)
                _save(results, options.store)
    print_tables(results)


if __name__ == "__main__":
    main()
