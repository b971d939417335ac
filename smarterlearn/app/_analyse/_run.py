"""The last step: the Run button, the report and its files."""

import mimetypes
from collections.abc import Callable
from pathlib import PurePosixPath
from urllib.parse import quote

from htmltools import Tag, TagChild, TagList, tags
from shiny import reactive, ui
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from smarterlearn.app._analyse._job import Job, JobRequest, JobResult, Progress, design_file_name
from smarterlearn.app._analyse._plan import FieldIndex
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import FormError
from smarterlearn.app._forms._wiring import UNEXPECTED, Wiring

#: Seconds between looks at a running job: too short to be noticed.
_POLL_SECONDS = 0.2
_DOWNLOADS = {
    "paper.zip": "Everything, as a zip file",
    "report.docx": "Word report",
    "supplement.docx": "Word supplement",
    "tables.xlsx": "Excel tables",
    "report.html": "Web page",
    "plan.toml": "Plan",
}


def button() -> Tag:
    return display.buttons(ui.input_action_button("run", "Run", class_="btn-primary"))


class JobRunner:
    """One session's latest run. `ready` gives what Run would run, or raises a `FormError`."""

    def __init__(self, page: Wiring, ready: Callable[[], tuple[JobRequest, FieldIndex]]) -> None:
        self._ready, self._job = ready, reactive.value[Job | None](None)
        self._state = reactive.value[Progress | JobResult | None](None)
        self._current: Job | None = None
        self._address = page.session.dynamic_route("file", self._send)
        page.session.on_ended(self._stop_job)

        @reactive.effect
        @reactive.event(page.inputs.run)
        def start() -> None:
            try:
                request = ready()[0]
            except Exception:  # The result says what is wrong. Raising here would end the session.
                return
            self._replace(Job(request))

        @reactive.effect
        @reactive.event(page.inputs.stop)
        def stop() -> None:
            self._replace(None)

        @reactive.effect(priority=1)
        def follow() -> None:
            job = self._job()
            state = job.state if job else None
            self._state.set(state)
            if isinstance(state, Progress):
                reactive.invalidate_later(_POLL_SECONDS)

    def _stop_job(self) -> None:
        if self._current is not None:
            self._current.stop()
        self._current = None

    def _replace(self, job: Job | None) -> None:
        self._stop_job()
        self._current = job
        self._job.set(job)

    def _send(self, request: Request) -> Response:
        """Serve one file of the finished report."""
        name = request.query_params.get("name", "")
        state = None if self._current is None else self._current.state
        if not isinstance(state, JobResult) or name not in state.files:
            return PlainTextResponse("No such file. Press Run again.", 404)
        headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        if name != "report.html" or "shown" not in request.query_params:
            file = quote(PurePosixPath(name).name)
            headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{file}"
        kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
        return Response(state.files[name], headers=headers, media_type=kind)

    def _link(self, name: str, label: str, style: str = "btn-outline-primary") -> Tag:
        address, file = f"{self._address}&name={quote(name)}", PurePosixPath(name).name
        key = f"save_analysis_{file.replace('.', '_')}"
        return tags.a(label, id=key, href=address, download=file, class_=f"btn {style}")

    def show(self) -> TagChild:
        """The progress, the problems or the report, as long as it is that of the present fields."""
        request, places = self._ready()
        job, state = self._job(), self._state()
        if job is None or state is None:
            return tags.p("Everything is ready. No result is worked out before you press Run.")
        if isinstance(state, Progress):
            return tags.div(
                tags.progress(value=f"{state.share:.2f}", aria_label="Progress of the analysis"),
                tags.span(f"{state.what}…", role="status"),
                tags.button("Stop", data_press="stop", class_="btn btn-outline-primary"),
                class_="running",
            )
        if job.request != request:
            return display.notice("The data or the plan have changed. Press Run for a new report.")
        if state.problems:
            raise FormError(*map(places.locate, state.problems))
        if not state.files:
            raise FormError((None, UNEXPECTED))
        return self._report(state, design_file_name(request.plan))

    def _report(self, finished: JobResult, design_file: str) -> TagList:
        downloads = _DOWNLOADS | {design_file: "Design"}
        files = [
            self._link(name, label) for name, label in downloads.items() if name in finished.files
        ]
        figures = [
            tags.li(
                tags.span(caption),
                display.buttons(
                    *(self._link(f"figures/{name}.{k}", k.upper()) for k in ("pdf", "svg", "png"))
                ),
            )
            for name, caption in finished.figures
            if f"figures/{name}.svg" in finished.files
        ]
        shown = f"{self._address}&name=report.html&shown=1"
        return TagList(
            *map(display.notice, finished.notes),
            display.card(
                "Files for the paper",
                display.buttons(*files),
                tags.details(tags.summary("Each figure"), tags.ul(*figures), class_="figures"),
                note="The zip file also has each table as LaTeX. Keep the plan and the design: "
                "with the data they give this report again.",
            ),
            display.card(
                "The report",
                tags.p(tags.a("Open it in a tab of its own", href=shown, target="_blank")),
                tags.iframe(id="report", src=shown, title="The report", sandbox="allow-downloads"),
            ),
        )
