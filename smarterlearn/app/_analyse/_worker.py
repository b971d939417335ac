"""The process behind a `Job`. It reads a request on its input, and answers on its output."""

import contextlib
import io
import pickle
import sys
import zipfile
from collections.abc import Callable
from pathlib import Path

from smarterlearn._messages import InputError, TrialWarning, recorded
from smarterlearn.app._analyse._job import Finished, Progress, Request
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
_ANALYSES = 0.7
_WITHOUT_EXTRA = ("html", "pdf", "svg", "png")


def _zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def carry_out(request: Request, tell: Callable[[Progress], None]) -> Finished:
    """Run the plan on the file, which is put into the working folder for that long."""
    plan, path = request.plan, Path(request.name)
    wording = AnalyseWording("participant" in plan.to_dict().get("read", {}))

    def progress(done: int, total: int, what: str) -> None:
        tell(Progress(_ANALYSES * done / total, what if done < total else "Writing the files"))

    path.write_bytes(request.contents)
    try:
        with recorded(TrialWarning):  # The report lists them.
            report = run_plan(plan, path, progress=progress)
    except InputError as error:
        # That error joins all the problems, and the page wants each at its own field.
        errors = [error]
        with contextlib.suppress(InputError), recorded(TrialWarning):
            errors = check_plan(plan, path)[0] or errors
        return Finished({}, tuple(as_problem(each, wording) for each in errors))
    finally:
        path.unlink()
    set_wording(report, wording)
    document, notes = document_of(report), []
    try:
        formats = check_formats()
    except ImportError as error:
        formats, notes = _WITHOUT_EXTRA, [str(error)]
    with recorded(TrialWarning):
        files = export_files(document, formats)
    files["plan.toml"] = plan.to_toml().encode()
    files["design.toml"] = design_to_toml(plan.design).encode()
    files["paper.zip"] = _zipped(files)
    figures = [(name, f"Figure {f.number}. {f.caption}") for name, f in document.figures.items()]
    return Finished(files, figures=tuple(figures), notes=tuple(notes))


def main() -> None:
    answers = sys.stdout.buffer

    def tell(message: Progress | Finished) -> None:
        pickle.dump(message, answers)
        answers.flush()

    with contextlib.redirect_stdout(sys.stderr):
        tell(carry_out(pickle.load(sys.stdin.buffer), tell))


if __name__ == "__main__":
    main()
