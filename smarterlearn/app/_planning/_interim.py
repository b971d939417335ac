"""Interim looks, as part of the Sample size tab."""

from dataclasses import dataclass

from htmltools import TagList

from smarterlearn._options import SPENDING, SpendingFunction
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Condition,
    Group,
    Number,
    count_field,
    option_field,
)
from smarterlearn.app._forms._wording import errors_at_fields
from smarterlearn.app._planning._setup import Calculation
from smarterlearn.monitoring import Boundaries, MonitoredSize, boundaries_for, with_looks
from smarterlearn.planning import SampleSize, percent
from smarterlearn.plotting import plot_boundaries

#: The columns of a table of looks that count what is due at each.
_COUNTS = {"participants": "Participants", "clusters": "Clusters", "events": "Events"}


@dataclass(frozen=True)
class Looks:
    """Evenly spaced interim looks, as they were typed."""

    count: int
    spending: SpendingFunction
    #: The share of participants who are enrolled at a look, but have no outcome due yet.
    in_progress: float


@dataclass(frozen=True)
class MonitoredCalculation(Calculation[SampleSize]):
    """A size with interim looks. Its `result` is the size with one analysis."""

    monitored: MonitoredSize
    boundaries: Boundaries
    #: The Python that follows `statement`, and gives the boundaries and the sizes.
    statements: tuple[str, ...]


class InterimFields:
    """The fields for interim looks, which are shown for the aims in `when`."""

    def __init__(self, when: Condition) -> None:
        options = {"no": "No, one analysis at the end", "yes": "Yes, at interim looks"}
        hint = "Looks let a trial stop when the answer is clear, for a slightly larger size."
        self._wanted = wanted = Choice(
            "interim",
            "May the trial stop early?",
            hint,
            "no",
            options=options,
            when=when,
            watched=True,
        )
        shown = when + wanted.being("yes")
        hint = "Evenly spaced in outcomes or events, the final analysis included."
        self.looks = count_field("looks", "Number of analyses", hint, 3, low=2, high=10, when=shown)
        hint = "Pocock's stop sooner, but need a larger trial."
        self.spending = option_field("spending", SPENDING, hint, "obrien_fleming", shown)
        hint = "The share enrolled at a look whose outcome is not yet due: 0.25 means 25%."
        self.in_progress = Number(
            "in_progress", "People in progress", hint, 0, ends="[]", when=shown
        )
        fields = [wanted, self.looks, self.spending, self.in_progress]
        self.group = Group("Interim looks", fields, when=when)

    def read(self, form: Form) -> Looks | None:
        """The looks; None if the trial has one analysis."""
        count = form.read(self.looks)
        spending, in_progress = form.read(self.spending), form.read(self.in_progress)
        return None if count is None else Looks(count, spending, in_progress)

    def add_looks(self, calculation: Calculation[SampleSize], looks: Looks) -> MonitoredCalculation:
        """Enlarge a size for its looks, and write down the Python that does so."""
        fractions = [k / looks.count for k in range(1, looks.count + 1)]
        with errors_at_fields({"fractions": self.looks, "looks": self._wanted}):
            boundaries = boundaries_for(calculation.result, fractions, looks.spending)
            monitored = with_looks(calculation.result, boundaries, looks.in_progress)
        return MonitoredCalculation(
            calculation.result,
            calculation.variable,
            calculation.statement,
            calculation.arguments,
            calculation.reallocated,
            monitored,
            boundaries,
            _statements(calculation, looks, boundaries, monitored.power),
            notes=calculation.notes,
        )


def _statements(
    calculation: Calculation[SampleSize], looks: Looks, boundaries: Boundaries, power: float
) -> tuple[str, ...]:
    fractions = ", ".join([*(f"{k} / {looks.count}" for k in range(1, looks.count)), "1"])
    test = (
        f"alpha={boundaries.alpha!r}, spending={looks.spending!r}, "
        f"two_sided={boundaries.two_sided}, df={boundaries.df}"
    )
    statements = [
        f"boundaries = monitoring.Boundaries([{fractions}], {test})",
        "print(boundaries)",
        f"inflation = boundaries.inflation({power!r})",
    ]
    totals = {"Participants": "largest"}
    if calculation.result.n_clusters is None:
        statements.append(f"largest = {_rounded_up('size.n * inflation')}")
    else:
        totals["Clusters"] = "clusters"
        people = f"clusters * {calculation.arguments['cluster_size']!r}"
        statements.append(f"clusters = {_rounded_up('size.n_clusters * inflation')}")
        statements.append(f"largest = {_rounded_up(people)}")
        statements.append("print('Clusters at most:', clusters)")
    if "event_probability" in calculation.arguments:
        totals["Events"] = f"largest * {calculation.arguments['event_probability']!r}"
    share = f"boundaries.expected_size({power!r}, in_progress={looks.in_progress!r}) / inflation"
    statements.append("print('Participants at most:', largest)")
    statements.append(f"expected = largest * {share}")
    statements.append("print('On average, with that effect:', round(expected))")
    for name, total in totals.items():
        due = f"[{_rounded_up(f'{total} * t')} for t in boundaries.fractions]"
        statements.append(f"print('{name} at each look:', {due})")
    return tuple(statements)


def _rounded_up(number: str) -> str:
    """Python that rounds up, without letting floating-point error add a participant."""
    return f"math.ceil(round({number}, 9))"


def show_monitored(calculation: MonitoredCalculation) -> TagList:
    """The sizes, and the stopping boundaries as a table and a plot."""
    size, boundaries = calculation.monitored, calculation.boundaries
    figures = [
        ("size_n", "Participants at most", f"{size.n:,}"),
        ("size_expected", "On average, with that effect", f"{size.expected_n:,.0f}"),
        ("size_single", "With one analysis", f"{size.n_single:,}"),
    ]
    if size.n_clusters is not None:
        figures.insert(1, ("size_clusters", "Clusters at most", f"{size.n_clusters:,}"))
    counts = [name for name in _COUNTS if name in size.looks]
    header = [
        "Look",
        "Information",
        *(_COUNTS[name] for name in counts),
        "Chi-square" if boundaries.df > 1 else "z",
        "Stop if p is at most",
    ]
    rows = [
        [
            str(look),
            percent(row["fraction"]),
            *(f"{row[name]:,.0f}" for name in counts),
            f"{row['critical']:.3f}",
            f"{row['nominal_p']:.3g}",
        ]
        for look, row in size.looks.iterrows()
    ]
    description = "The stopping boundaries. The table above has the same figures."
    return TagList(
        display.headline(*figures),
        *map(display.notice, calculation.notes),
        display.card(
            "When to stop",
            display.table("boundaries", header, rows),
            display.figure("boundaries", description, plot_boundaries, boundaries),
            note=f"Sized for {percent(size.power)} power to {calculation.result.aim}.",
        ),
        display.assumptions(size.assumptions),
    )
