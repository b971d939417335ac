"""Interim looks, as part of the Sample size tab."""

from dataclasses import replace

from htmltools import TagList

from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import Choice, Condition, Form, Group, Number, count_field
from smarterlearn.app._forms._wording import blaming
from smarterlearn.app._planning._setup import Answer
from smarterlearn.monitoring import boundaries_for, with_looks
from smarterlearn.planning import percent
from smarterlearn.plotting import plot_boundaries


class InterimLooks:
    """The fields and the result, for the aims in `when`."""

    def __init__(self, when: Condition) -> None:
        options = {"no": "No, one analysis at the end", "yes": "Yes, at interim looks"}
        hint = "Looks let a trial stop when the answer is clear, for a slightly larger size."
        wanted = Choice(
            "interim", "May the trial stop early?", hint, "no", options=options, when=when
        )
        shown = when + wanted.being("yes")
        hint = "Evenly spaced in outcomes or events, the final analysis included."
        self.looks = count_field("looks", "Number of analyses", hint, 3, low=2, high=10, when=shown)
        self.spending = Choice(
            "spending",
            "Boundaries",
            "Pocock's stop sooner, but need a larger trial.",
            "obrien_fleming",
            options={"obrien_fleming": "O'Brien-Fleming type", "pocock": "Pocock type"},
            when=shown,
        )
        hint = "The share enrolled at a look whose outcome is not yet due: 0.25 means 25%."
        self.waiting = Number("in_progress", "People in progress", hint, 0, ends="[]", when=shown)
        fields = [wanted, self.looks, self.spending, self.waiting]
        self.group = Group("Interim looks", fields, when=when)

    def read(self, form: Form) -> tuple[int | None, str, float]:
        return form.read(self.looks), form.read(self.spending), form.read(self.waiting)

    def add(self, answer: Answer, looks: int | None, spending: str, waiting: float) -> Answer:
        """The answer with its looks, if any, and the Python that gives them."""
        if looks is None:
            return answer
        with blaming({"fractions": self.looks}):
            plan = boundaries_for(answer.result, [k / looks for k in range(1, looks + 1)], spending)
            monitored = with_looks(answer.result, plan, waiting)
        fractions = ", ".join([*(f"{k} / {looks}" for k in range(1, looks)), "1"])
        test = (
            f"alpha={plan.alpha!r}, spending={spending!r}, two_sided={plan.two_sided}, df={plan.df}"
        )
        expected = f"boundaries.expected_size({monitored.power!r}, in_progress={waiting!r})"
        extra = (
            f"boundaries = monitoring.Boundaries([{fractions}], {test})",
            "print(boundaries)",
            f"print('Largest size:', size.n * boundaries.inflation({monitored.power!r}))",
            f"print('Expected size:', size.n * {expected})",
        )
        return replace(answer, extra=extra, monitored=monitored, boundaries=plan)

    def show(self, answer: Answer) -> TagList:
        size, plan = answer.monitored, answer.boundaries
        figures = [
            ("size_n", "Participants at most", f"{size.n:,}"),
            ("size_expected", "On average, with that effect", f"{size.expected_n:,.0f}"),
            ("size_single", "With one analysis", f"{size.n_single:,}"),
        ]
        if size.n_clusters is not None:
            figures.insert(1, ("size_clusters", "Clusters at most", f"{size.n_clusters:,}"))
        header = [
            "Look",
            "Information",
            "Chi-square" if plan.df > 1 else "z",
            "Stop if p is at most",
        ]
        rows = [
            [str(row.Index), percent(row.fraction), f"{row.critical:.3f}", f"{row.nominal_p:.3g}"]
            for row in size.looks.itertuples()
        ]
        description = "The stopping boundaries. The table above has the same figures."
        return TagList(
            display.headline(*figures),
            display.card(
                "When to stop",
                display.table("boundaries", header, rows),
                display.figure("boundaries", description, plot_boundaries, plan),
                note=f"Sized for {percent(size.power)} power to {answer.result.aim}.",
            ),
            display.assumptions(size.assumptions),
        )
