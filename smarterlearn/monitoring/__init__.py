"""Interim analyses: stopping boundaries, conditional power, and a blinded look."""

from smarterlearn.monitoring._blinded import blinded
from smarterlearn.monitoring._boundaries import MAX_LOOKS, Boundaries
from smarterlearn.monitoring._looks import read_look
from smarterlearn.monitoring._size import MonitoredSize, boundaries_for, with_looks

__all__ = ["Boundaries", "blinded"]
