"""What the plan says of the whole paper: its title, the flow of participants, and harms."""

from typing import Any

from smarterlearn.app._analyse._design import Described
from smarterlearn.app._analyse._section import Section
from smarterlearn.app._analyse._table import DataTable
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Group, Name, Tick
from smarterlearn.trial import Codebook


class PaperFields:
    """The title, the baseline table, the columns of reasons, harms and the learned regime."""

    def __init__(
        self, form: Form, table: DataTable, described: Described, codebook: Codebook
    ) -> None:
        hint = "By default, the report's own."
        self._title = Name(table.file.id("title"), "Title", hint, "", optional=True, longest=300)
        hint = "They are summarized by first treatment."
        self.baseline = table.checklist(
            "baseline", "Baseline table", hint, described.guess.baseline, among=described.others
        )
        shared: dict[str, Any] = {"none": "No such column", "among": described.others}
        hint = "Rows with a reason are counted in the flow diagram, and not analysed."
        self._excluded = table.menu("excluded", "Reason for exclusion at screening", hint, **shared)
        hint = "The flow diagram counts those who were lost by their reason."
        self._lost = table.menu("lost", "Reason for withdrawal", hint, **shared)
        hint = "An exploratory rule for who should get which treatment."
        self._learn = Tick(table.file.id("learn"), "Also learn a regime", hint, False)
        in_design = described.design.intercurrent
        self._intercurrent = table.menu(
            "intercurrent",
            "Reason for stopping treatment",
            "Such as death; blank for most. Each outcome then asks what counts after it.",
            in_design,
            none="No such column",
            among=described.others if in_design is None else [str(in_design)],
            locked=in_design is not None,
        )
        hint = "On the scale of the visits. Only later visits are then set aside."
        self._intercurrent_time = table.menu(
            "intercurrent_time",
            "Time of stopping",
            hint,
            when=self._intercurrent.meaning(*table.columns),
            watched=True,
            **shared,
        )
        column = form.peek(self._intercurrent)
        #: The column of intercurrent events, if there is one.
        self.reasons: str | None = column if column in table.columns else None
        self._harms = {
            str(stage): table.checklist(
                f"harms{k}", f"Harms under {codebook.label(stage)}", "", among=described.others
            )
            for k, stage in enumerate(described.stages)
        }

    def groups(self) -> list[Group]:
        paper = [self._title, self.baseline, self._excluded, self._lost, self._learn]
        harms = "Columns of 0 and 1, or of counts. They are tabulated by treatment, without tests."
        return [
            Group("The paper", paper),
            Group(
                "Intercurrent events", [self._intercurrent, self._intercurrent_time], folded=True
            ),
            Group("Harms", list(self._harms.values()), harms, folded=True),
        ]

    def read(self, plan: Section) -> None:
        """Fill in these keys at the top of the plan."""
        plan.read("title", self._title)
        plan.read("baseline", self.baseline)
        plan.put("learn", plan.form.read(self._learn) or None, self._learn)
        flow, harms = plan.inner("flow"), plan.inner("harms")
        flow.read("excluded", self._excluded)
        flow.read("lost", self._lost)
        if not self._intercurrent.locked:
            flow.read("intercurrent", self._intercurrent)
        flow.read("intercurrent_time", self._intercurrent_time)
        for stage, columns in self._harms.items():
            harms.read(stage, columns)
        plan.put("flow", flow.settings)
        plan.put("harms", harms.settings)
