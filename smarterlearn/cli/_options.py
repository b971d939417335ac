"""Kinds of option that several commands share."""

from collections.abc import Sequence
from typing import Annotated, Any

from cyclopts import Parameter, Token

SEVERAL = Parameter(consume_multiple=True)


def _whole(_: Any, tokens: Sequence[Token]) -> int:
    """The parser's own conversion would round 0.5 to 0."""
    try:
        return int(tokens[0].value)
    except ValueError:
        raise ValueError("It takes a whole number.") from None


WHOLE = Parameter(converter=_whole)
Count = Annotated[int, WHOLE]
OptionalCount = Annotated[int | None, WHOLE]
Flag = Annotated[bool, Parameter(show_default=False)]
