"""Kinds of option that several commands share."""

from collections.abc import Sequence
from typing import Annotated

from cyclopts import Parameter, Token

from smarterlearn._options import Option

SEVERAL = Parameter(consume_multiple=True)


def flag_of(option: Option) -> Parameter:
    """The flag that a shared option has on the command line."""
    return Parameter(name=option.flag)


def _whole_number(_: type, tokens: Sequence[Token]) -> int:
    """Read an integer. The parser's own conversion would round 0.5 to 0."""
    try:
        return int(tokens[0].value)
    except ValueError:
        raise ValueError("It takes a whole number.") from None


WHOLE = Parameter(converter=_whole_number)
Count = Annotated[int, WHOLE]
OptionalCount = Annotated[int | None, WHOLE]
Flag = Annotated[bool, Parameter(show_default=False)]
