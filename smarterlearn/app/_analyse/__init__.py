"""The Analyse tab. It fills in an analysis plan, and `run_plan` does the rest."""

from smarterlearn.app._analyse._data import MAX_BYTES
from smarterlearn.app._analyse._tab import panel, wire
