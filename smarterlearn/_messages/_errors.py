"""Errors and warnings that carry their facts as fields."""

import inspect
import warnings
from enum import StrEnum, auto
from typing import Any, TypeVar

from smarterlearn._messages._callers import said_in_search
from smarterlearn._messages._recorder import is_recording
from smarterlearn._messages._wording import (
    Argument,
    Part,
    Phrase,
    RowList,
    Wording,
    first_part,
    plain,
)

Words = str | Part
AnyMessage = TypeVar("AnyMessage", bound="Message")


class Message(Exception):
    """What errors and warnings share. It prints as the problem, then the remedy."""

    kind: str
    column: Any
    #: The problem and the remedy.
    _pieces: tuple[Words, Words]

    def __init__(
        self, problem: Words = "", remedy: Words = "", *, kind: str = "other", column: object = None
    ) -> None:
        self.kind, self.column, self._pieces = kind, column, (problem, remedy)
        super().__init__(Wording().text(self))

    @property
    def problem(self) -> str:
        """What is wrong."""
        return str(self._pieces[0])

    @property
    def remedy(self) -> str:
        """What to do about it; empty where the problem says so itself."""
        return str(self._pieces[1]).strip()

    @property
    def rows(self) -> list[Any]:
        """The index labels of all rows at fault."""
        found = first_part(self, RowList)
        return [] if found is None else [plain(label) for label in found.labels]

    @property
    def argument(self) -> str | None:
        """The argument that the problem names."""
        found = first_part(self._pieces[0], Argument)
        return None if found is None else found.name


class InputError(Message, ValueError):
    """A design, a table or an argument cannot be used. The message says what to change.

    Attributes
    ----------
    kind : str
        The sort of fault, such as ``"blank"`` or ``"unlisted_value"``.
    column : str, int or None
        The column at fault, if it is one column.

    See Also
    --------
    TrialWarning : For what is only suspicious.
    """


class TrialWarning(Message, UserWarning):
    """The analysis ran, but something in the data or the fit deserves a look.

    It has the same fields as `InputError`.

    See Also
    --------
    InputError : For what is certainly wrong.
    """

    #: The module and line that made it, if `Kind.warning` did.
    _origin: tuple[str, int] | None = None


class Kind(StrEnum):
    """The sorts of error and warning. Programs compare `kind` with the lower-case names."""

    # Calls, designs and files.
    ARGUMENT = auto()
    DESIGN = auto()
    REGIME = auto()
    FORMULA = auto()
    MODEL = auto()
    UNSUPPORTED = auto()
    INFEASIBLE = auto()
    FILE = auto()
    LAYOUT = auto()
    MISSING_PACKAGE = auto()
    # Tables and cells.
    SHAPE = auto()
    ALIGNMENT = auto()
    NO_COLUMN = auto()
    BLANK = auto()
    NOT_A_NUMBER = auto()
    OUT_OF_RANGE = auto()
    UNLISTED_VALUE = auto()
    UNSEEN_LEVEL = auto()
    MISSING_CODE = auto()
    NOT_A_MEASUREMENT = auto()
    DUPLICATE_ROWS = auto()
    INCONSISTENT = auto()
    CONVERTED = auto()
    LEFT_OUT = auto()
    OUTCOME = auto()
    VISITS = auto()
    LEAKAGE = auto()
    # What the data can support.
    ARM_SIZES = auto()
    WEIGHTS = auto()
    TOO_FEW = auto()
    MISSING_DATA = auto()
    COMPARABILITY = auto()
    RANK = auto()
    CONVERGENCE = auto()
    MISSPECIFIED = auto()
    OVERFITTING = auto()
    REPLICATES = auto()

    def error(self, problem: Words, remedy: Words = "", *, column: object = None) -> InputError:
        """An error of this kind, to raise."""
        return InputError(problem, remedy, kind=self.value, column=column)

    def warning(self, problem: Words, remedy: Words = "", *, column: object = None) -> TrialWarning:
        """A warning of this kind, to keep or to pass to `warn`."""
        warning = TrialWarning(problem, remedy, kind=self.value, column=column)
        frame = inspect.currentframe()
        while frame and frame.f_globals is globals():
            frame = frame.f_back
        if frame:
            warning._origin = frame.f_globals.get("__name__", ""), frame.f_lineno
        return warning

    def warn(self, problem: Words, remedy: Words = "", *, column: object = None) -> None:
        """Issue a warning of this kind."""
        warn(self.warning(problem, remedy, column=column))


def prefixed(prefix: Words, message: AnyMessage) -> AnyMessage:
    """The same error or warning, with words such as a file's name before it."""
    problem, remedy = message._pieces
    problem = Phrase("{}{}", prefix, problem)
    return type(message)(problem, remedy, kind=message.kind, column=message.column)


def sort_of(warning: Warning) -> tuple[object, ...]:
    """What is equal for two warnings that say the same of different figures."""
    if isinstance(warning, TrialWarning):
        return warning._origin, warning.kind, str(warning.column)
    return (type(warning),)


def warn(*messages: Warning | str) -> None:
    """Issue warnings that point at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    # A search gives each sort of warning once. A recording is its own caller's business.
    said = said_in_search() if messages and not is_recording() else set()
    earlier = set(said)
    for message in messages:
        sort = sort_of(message) if isinstance(message, TrialWarning) else str(message)
        if sort not in earlier:
            warnings.warn(message, TrialWarning, stacklevel=level)
            said.add(sort)


_INNER_PACKAGES = ("smarterlearn", "sklearn", "joblib")
