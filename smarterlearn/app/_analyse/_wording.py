"""The library's messages in the words of the Analyse tab."""

from smarterlearn._analysis import field_of, without_field
from smarterlearn._messages import Argument, ByFrontEnd, FileWording, InputError, Kind
from smarterlearn.app._analyse._job import Problem

#: The fields that say how to read a file, by the argument that each stands for.
READ_LABELS = {
    "missing": "Codes for a missing value",
    "sheet": "Sheet",
    "header_row": "Row of the column names",
    "decimal": "Decimal mark",
    "delimiter": "Separator",
    "encoding": "Encoding",
    "value_labels": "Value labels",
    "participant": "Participant column",
    "visit": "Visit column",
    "outcomes": "Measured at each visit",
    "visits": "Visits to keep",
}
_LABELS = READ_LABELS | {
    "times": "Times of the visits",
    "covariates": "Adjust for",
    "adjust_baseline": "Adjust for",
    "event": "Event column",
    "decision_times": "Time of the decision",
    "horizon": "Horizon",
    "regimes": "Regimes",
    "treatments": "Treatment",
    "given": "Depends on",
    "start": "Start of the stage",
    "event_value": "Which value is the event?",
    "auxiliary": "Further predictors of missing outcomes",
    "censoring_covariates": "Predictors of dropout",
    "intercurrent": "Reason for stopping treatment",
}


class AnalyseWording(FileWording):
    """Names an argument by its field, and a row as the user's file has it."""

    front_end = "page"

    def argument(self, argument: Argument) -> str:
        return f"“{_LABELS.get(argument.name, argument.name.replace('_', ' '))}”"

    def text(self, part: object) -> str:
        if isinstance(part, ByFrontEnd) and self.front_end not in part.front_ends:
            part = part.front_ends.get("report", part.elsewhere)
        return super().text(part)


def as_problem(error: InputError, wording: AnalyseWording) -> Problem:
    bare = without_field(error)
    # The remedy for a plan's key says what to write in the file, which a form does for the user.
    text = bare.problem if field_of(error) and error.kind == Kind.FILE else wording.text(bare)
    return Problem(field_of(error), error.argument, error.column, text, wording.text(error))
