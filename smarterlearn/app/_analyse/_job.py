"""A plan, run in a process of its own so that the page stays alive and the run can be stopped."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from typing import Any

from smarterlearn.report import AnalysisPlan


@dataclass(frozen=True)
class Request:
    """What is to be run: a plan, and the name and contents of a data file."""

    plan: AnalysisPlan
    name: str
    contents: bytes = field(repr=False)


@dataclass(frozen=True)
class Progress:
    """How far a run has got."""

    share: float
    what: str


@dataclass(frozen=True)
class Problem:
    """An error in the page's words, with all that can tell which field it is about."""

    place: tuple[Any, ...]
    argument: str | None
    column: Any
    text: str
    #: The text after its place in the plan's file.
    placed_text: str


@dataclass(frozen=True)
class Finished:
    """The files of a report by their names, or else what stood in its way."""

    files: dict[str, bytes]
    problems: tuple[Problem, ...] = ()
    #: Each figure's name and caption.
    figures: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()


class Job:
    """A run. `state` is its latest `Progress`, then `Finished`, with neither part if it crashed."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.state: Progress | Finished = Progress(0, "Starting")
        self._folder = tempfile.TemporaryDirectory(prefix="smarterlearn-")
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            # -P keeps the folder of the upload out of the places that modules are imported from.
            [sys.executable, "-P", "-m", "smarterlearn.app._analyse._worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder.name,
            env={**os.environ, "PYTHONPATH": paths, "TQDM_DISABLE": "1"},
        )
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def _follow(self) -> None:
        process, last = self._process, Finished({})
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            with self._folder, process:
                pickle.dump(self.request, process.stdin)
                process.stdin.close()
                while isinstance(message := pickle.load(process.stdout), Progress):
                    self.state = message
                last = message
        except (EOFError, OSError, pickle.UnpicklingError):
            pass  # The process was stopped, or has printed why it failed.
        self.state = last

    def stop(self) -> None:
        """End the run, and wait until its copy of the data is deleted."""
        self._process.kill()
        self._thread.join()
