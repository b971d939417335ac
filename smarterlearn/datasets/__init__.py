"""Seeded simulators of trials whose true regime values are known."""

from smarterlearn.datasets._case_studies import make_adhd, make_autism, make_extend
from smarterlearn.datasets._enriched import make_learning, make_smarter
from smarterlearn.datasets._survival import make_survival
from smarterlearn.datasets._trial import SimulatedTrial

__all__ = [
    "SimulatedTrial",
    "make_adhd",
    "make_autism",
    "make_extend",
    "make_learning",
    "make_smarter",
    "make_survival",
]
