import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The matrices are small, and test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def shared():
    """The folder of public trials and other software's results, which may be absent."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the public trial files are not beside this checkout")
    return SHARED


@pytest.fixture
def reference(shared):
    """Load one result of other software by name."""
    return lambda name: json.loads((shared / "reference" / f"{name}.json").read_text())
