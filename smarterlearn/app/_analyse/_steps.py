"""From the user's choices to the data, the design and the plan, one step after another."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from smarterlearn.app._analyse import _data, _design, _draft, _plan
from smarterlearn.app._analyse._job import JobRequest
from smarterlearn.app._forms._choices import Choices, Form
from smarterlearn.app._forms._fields import Field, FormError, Group

T = TypeVar("T")

#: Wraps a step, so that it is worked out again only when a choice that it reads has changed.
Cache = Callable[[Callable[[], Any]], Callable[[], Any]]


class EarlierStepError(FormError):
    """An earlier step has no result yet, and says why itself."""


def _earlier(step: Callable[[], T]) -> T:
    """A step's result for a later one, which does not repeat its problems."""
    try:
        return step()
    except FormError as error:
        raise EarlierStepError(*error.problems) from None


class Steps:
    """The Analyse tab for one user. Each step gives its result, or raises a `FormError`."""

    def __init__(self, choices: Choices, cache: Cache) -> None:
        def step(solve: Callable[[Form], T]) -> Callable[[], T]:
            return cache(lambda: solve(Form(choices)))

        self._choices = choices
        self.reading = step(
            lambda form: _data.Reading(_data.chosen_file(form), _plan.reading_in_file(form))
        )
        self._plain = step(lambda form: self.reading().table(form))
        self.table = step(lambda form: self.reading().table(form, self._plain()))
        self._drafted = step(lambda form: _draft.draft(form, _earlier(self.table)))
        self._loaded = step(_design.load_design)
        self._misfits = step(lambda _: _design.misfits(self._loaded(), self.table()))
        self.described = step(self._describe)
        self._fields = step(
            lambda form: _plan.PlanFields(form, _earlier(self.table), _earlier(self.described))
        )
        self.planned = step(self._read_plan)

    @property
    def _design_is_drafted(self) -> bool:
        return self._choices.value(_design.SOURCE) == "columns"

    @property
    def _plan_is_filled_in(self) -> bool:
        return self._choices.value(_plan.SOURCE) == "form"

    def reading_fields(self) -> dict[str, Field]:
        return self.reading().general_fields() | self.reading().long_fields(self._plain())

    def _describe(self, form: Form) -> _design.Described:
        if self._design_is_drafted:
            return _design.from_draft(form, self._drafted())
        design, file, table = self._loaded(), _earlier(self.reading).file, None
        with contextlib.suppress(FormError):  # With the design, a plan may still read the file.
            table = self.table()
        described = _design.describe(form, design, file, table)
        return described if table is None else replace(described, misfits=self._misfits())

    def _read_plan(self, form: Form) -> _plan.PlanWithFields:
        if self._plan_is_filled_in:
            return self._fields().read(form, self.reading_fields())
        return _plan.from_file(form, _earlier(self.described))

    def request(self) -> tuple[JobRequest, _plan.FieldIndex]:
        """What Run would run. The problems of all steps are listed together."""
        form = Form(self._choices)
        try:
            described = self.described()
        except EarlierStepError as waiting:
            raise FormError(*waiting.problems) from None
        if self._design_is_drafted:
            confirmed = _draft.confirmation(form, self._drafted())
            if not form.read(confirmed):
                form.refuse(confirmed, "Tick this once you have checked them.")
        elif described.misfits and self._plan_is_filled_in:
            form.refuse(_design.FILE, f"It does not fit the data. {described.misfits[0]}")
        try:
            planned = self.planned()
        except FormError as error:
            for problem in error.problems:
                form.refuse(*problem)
        form.check()
        file = self.reading().file
        return JobRequest(planned.plan, planned.text, file.name, file.contents), planned.places

    def forms(self) -> dict[str, Callable[[], list[Group]]]:
        """By its key, what gives each form's groups."""

        def general() -> list[Group]:
            return self.reading().groups("How to read the file", self.reading().general_fields())

        def long() -> list[Group]:
            fields = self.reading().long_fields(self._plain())
            return self.reading().groups("If it has a row for each visit", fields)

        def columns() -> list[Group]:
            if self._design_is_drafted:
                return _design.column_groups(self.table())
            return _design.start_groups(self.reading().file, self._loaded())

        def ratios() -> list[Group]:
            if not self._design_is_drafted:
                return []
            return _draft.ratio_groups(Form(self._choices), self._drafted())

        def filled_in() -> _plan.PlanFields:
            if not self._plan_is_filled_in:
                raise FormError()
            return self._fields()

        return {
            "data": lambda: _data.GROUPS,
            "reading": general,
            "long": long,
            "trial": lambda: _design.GROUPS,
            "columns": columns,
            "chances": ratios,
            "plan": lambda: _plan.GROUPS,
            "outcomes": lambda: filled_in().outcome_groups(),
            "analyses": lambda: filled_in().analysis_groups(),
            "paper": lambda: filled_in().paper_groups(),
        }
