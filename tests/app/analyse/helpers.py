"""The Analyse tab without a browser."""

import tomllib

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn.app._analyse import _preview, _worker
from smarterlearn.app._analyse._job import JobRequest
from smarterlearn.app._analyse._steps import Steps
from smarterlearn.app._forms._fields import FormError
from tests.app.user import User, uploaded


class Session(User):
    """The tab with a file, in which higher values of the first outcome are better."""

    def __init__(self, data, name="trial.csv", values=None):
        super().__init__(outcome0_better="higher")
        self.steps = Steps(self.choices, self._until_an_entry_changes)
        self.upload(data, name).enter(values or {})

    def _until_an_entry_changes(self, step):
        last = []

        def cached():
            if not last or last[0] != self.entries:
                last[:] = dict(self.entries), step()
            return last[1]

        return cached

    def upload(self, data, name="trial.csv"):
        contents = data if isinstance(data, str | bytes) else data.to_csv(index=False)
        self.entries["data_file"] = uploaded(contents, name)
        return self

    def forms(self):
        return self.steps.forms()

    def preview(self):
        return str(_preview.show(self.steps.table(), self.steps.reading_fields()))

    def planned(self):
        return self.steps.planned()

    def settings(self):
        return tomllib.loads(self.planned().text)

    def run(self):
        planned, file = self.planned(), self.steps.reading().file
        request = JobRequest(planned.plan, planned.text, file.name, file.contents)
        return _worker.run_request(request, lambda _: None)

    def problems(self):
        """By field, whether found at once or by the run."""
        try:
            found = map(self.planned().places.locate, self.run().problems)
        except FormError as error:
            found = error.problems
        return {field and field.label: text for field, text in found}
