"""A plan, run in a process of its own so that the page stays alive and the run can be stopped."""

import atexit
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, field

from smarterlearn._types import Column
from smarterlearn.report import AnalysisPlan

#: The keys and positions that lead to a value in a plan, such as ("outcome", 0, "event").
PlanPath = tuple[str | int, ...]


def design_file_name(plan: AnalysisPlan) -> str:
    """The name under which a plan looks for its design, if that can lie beside it."""
    name = str(plan.to_dict().get("design"))
    fits = re.fullmatch(r"\w[\w .-]*\.toml", name) and name != "plan.toml"
    return name if fits else "design.toml"


@dataclass(frozen=True)
class JobRequest:
    """What is to be run: a plan with its file, and the name and contents of a data file."""

    plan: AnalysisPlan
    plan_text: str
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

    place: PlanPath
    argument: str | None
    column: Column | None
    text: str
    #: The text after its place in the plan's file.
    placed_text: str


@dataclass(frozen=True)
class JobResult:
    """The files of a report by their names, or else what stood in its way."""

    files: dict[str, bytes]
    problems: tuple[Problem, ...] = ()
    #: Each figure's name and caption.
    figures: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()


class Job:
    """A running plan.

    `state` is its latest `Progress`, and then its result. After a crash, that has no files and no
    problems.
    """

    def __init__(self, request: JobRequest) -> None:
        self.request = request
        self.state: Progress | JobResult = Progress(0, "Starting")
        self._folder = tempfile.TemporaryDirectory(prefix="smarterlearn-")
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            # -P keeps the folder of the upload out of the places that modules are imported from.
            [sys.executable, "-P", "-m", "smarterlearn.app._analyse._worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder.name,
            env={**os.environ, "PYTHONPATH": paths, "TQDM_DISABLE": "1"},
            # The terminal's Ctrl+C is for the server alone, which then stops its jobs.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()
        atexit.register(self.stop)  # A second Ctrl+C ends the server without ending its sessions.

    def _follow(self) -> None:
        """Send the request, and keep `state` up to date until the process ends."""
        process, last = self._process, JobResult({})
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            with self._folder, process:
                pickle.dump(self.request, process.stdin)
                process.stdin.close()
                message = pickle.load(process.stdout)
                while isinstance(message, Progress):
                    self.state = message
                    message = pickle.load(process.stdout)
                last = message
        except (EOFError, OSError, pickle.UnpicklingError):
            pass  # The process was stopped, or has printed why it failed.
        self.state = last

    def stop(self) -> None:
        """End the run, and wait until its copy of the data is deleted."""
        self._process.kill()
        self._thread.join()
        atexit.unregister(self.stop)
