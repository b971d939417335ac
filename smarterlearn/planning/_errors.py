"""Errors that start with the argument at fault, so that a front end can name and blame it."""

from functools import partial

from smarterlearn._messages import Argument, ByFrontEnd, InputError, Kind, Phrase, Words


def about(name: Words, words: Words) -> Phrase:
    """An argument, or a phrase that begins with one, and the words that follow it."""
    return Phrase("{} {}", Argument(name) if isinstance(name, str) else name, words)


def reworded(name: str, words: str, *, page: str) -> Phrase:
    """An argument and its words, which the page replaces whole while still blaming the argument."""
    return Phrase("{1}", Argument(name), ByFrontEnd(about(name, words), page=page))


def several(*names: str, joint: str = "and") -> Phrase:
    """Arguments as in "effect, n and power"."""
    return Phrase(", ".join(["{}"] * (len(names) - 1)) + f" {joint} {{}}", *map(Argument, names))


def _error(kind: Kind, name: Words, problem: Words, remedy: Words = "") -> InputError:
    return kind.error(about(name, problem), remedy)


#: The argument is malformed; no trial can do what it asks; it is beyond what the formulas cover.
invalid = partial(_error, Kind.ARGUMENT)
infeasible = partial(_error, Kind.INFEASIBLE)
unsupported = partial(_error, Kind.UNSUPPORTED)


def nobody_left(who: str = "whom the regimes treat differently") -> InputError:
    """The error for response rates that put nobody in a comparison."""
    return infeasible("response_rates", ByFrontEnd("leaves", page="leave") + f" nobody {who}.")
