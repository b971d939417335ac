"""The process behind a `Job`. It reads a request on its input, and answers on its output."""

import contextlib
import io
import pickle
import sys
import zipfile
from collections.abc import Callable
from pathlib import Path

from smarterlearn._messages import InputError, TrialWarning, recorded
from smarterlearn.app._analyse._job import JobRequest, JobResult, Progress, design_file_name
from smarterlearn.app._analyse._wording import AnalyseWording, as_problem
from smarterlearn.io import design_to_toml
from smarterlearn.report import (
    check_formats,
    check_plan,
    document_of,
    export_files,
    run_plan,
    set_wording,
)

#: About the share of a run that the analyses take; drawing and writing take the rest.
_ANALYSIS_SHARE = 0.7
#: The formats that need no optional package.
_BASIC_FORMATS = ("html", "pdf", "svg", "png")


def _zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def run_request(request: JobRequest, send: Callable[[Progress], None]) -> JobResult:
    """Run the plan on the file, which is in the working folder only while it runs."""
    plan, path = request.plan, Path(request.name)
    wording = AnalyseWording("participant" in plan.to_dict().get("read", {}))

    def progress(done: int, total: int, what: str) -> None:
        send(
            Progress(_ANALYSIS_SHARE * done / total, what if done < total else "Writing the files")
        )

    path.write_bytes(request.contents)
    try:
        with recorded(TrialWarning):  # The report lists them.
            report = run_plan(plan, path, progress=progress)
    except InputError as error:
        # That error joins all the problems, and the page wants each at its own field.
        errors = [error]
        with contextlib.suppress(InputError), recorded(TrialWarning):
            errors = check_plan(plan, path)[0] or errors
        return JobResult({}, tuple(as_problem(each, wording) for each in errors))
    finally:
        path.unlink()
    set_wording(report, wording)
    document, notes = document_of(report), []
    try:
        formats = check_formats()
    except ImportError as error:
        formats, notes = _BASIC_FORMATS, [str(error)]
    with recorded(TrialWarning):
        files = export_files(document, formats)
    files["plan.toml"] = request.plan_text.encode()
    files[design_file_name(plan)] = design_to_toml(plan.design).encode()
    files["paper.zip"] = _zipped(files)
    figures = [(name, f"Figure {f.number}. {f.caption}") for name, f in document.figures.items()]
    return JobResult(files, figures=tuple(figures), notes=tuple(notes))


def main() -> None:
    answers = sys.stdout.buffer

    def send(message: Progress | JobResult) -> None:
        pickle.dump(message, answers)
        answers.flush()

    with contextlib.redirect_stdout(sys.stderr):
        send(run_request(pickle.load(sys.stdin.buffer), send))


if __name__ == "__main__":
    main()
