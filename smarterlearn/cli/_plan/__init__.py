"""The commands that plan a trial."""

from collections.abc import Callable

from smarterlearn.cli._plan._allocation import allocation
from smarterlearn.cli._plan._enrichment import enrichment
from smarterlearn.cli._plan._shared import response_rates
from smarterlearn.cli._plan._size import pilot, size

COMMANDS: tuple[Callable[..., None], ...] = (size, pilot, enrichment, allocation)
