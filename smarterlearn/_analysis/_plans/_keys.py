"""Errors that know their place in a plan, and the reading of one of its tables key by key."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from smarterlearn._messages import (
    InputError,
    Kind,
    Message,
    Words,
    is_number,
    listing,
    prefixed,
    suggestion,
)
from smarterlearn._options import Option

#: A place in a plan's settings, such as ``("analysis", 0, "adjust")``.
Field = tuple[str | int, ...]

COLUMNS = 'a list of columns, such as ["age", "sex"]'

_REQUIRED = object()

AnyMessage = TypeVar("AnyMessage")
PlacedMessage = TypeVar("PlacedMessage", bound=Message)


def field_of(message: object) -> Field:
    """The place in the plan that an error or a warning is about; empty if it is about none."""
    return getattr(message, "field", ())


def without_field(message: AnyMessage) -> AnyMessage:
    """The message without the words that name its place, for showing it at that place."""
    return getattr(message, "unplaced", message)


def place_text(field: Field) -> str:
    """A place as the file has it, such as "[[analysis]] 1, adjust"."""
    first, *rest = field
    if rest and isinstance(rest[0], int):
        return ", ".join([f"[[{first}]] {rest[0] + 1}", *map(str, rest[1:])])
    return f"[{first}] {', '.join(map(str, rest))}" if rest else str(first)


def placed(field: Field, message: PlacedMessage, file: str = "") -> PlacedMessage:
    """The message, starting with its place. One that has a place keeps it."""
    field, bare = field_of(message) or field, without_field(message)
    prefix = f"{file}: " if file else ""
    if field:
        prefix += f"{place_text(field)}: "
    result = prefixed(prefix, bare)
    vars(result).update(field=field, unplaced=bare)
    return result


@contextmanager
def at(*field: str | int) -> Iterator[None]:
    """Give any error that arises its place in the plan."""
    try:
        yield
    except InputError as error:
        raise placed(field, error) from None


class Keys:
    """One table of a plan. `field` is its place, and `allowed` are its keys."""

    def __init__(
        self, table: Mapping[str, Any], field: Field, allowed: Collection[str] | None
    ) -> None:
        self.table, self.field = table, field
        if not isinstance(table, Mapping):
            raise placed(field, Kind.FILE.error(f"This must be a table of keys, but is {table!r}."))
        for key in table:
            if not isinstance(key, str):
                raise self.error(str(key), "A key must be text.", f'Write it as "{key}".')
            if allowed is not None and key not in allowed:
                remedy = suggestion(key, allowed) or f"The keys here are {listing(allowed, 20)}."
                raise self.error(key, f"The key {key!r} is not known.", remedy)

    def error(self, key: str, problem: Words, remedy: Words = "") -> InputError:
        return placed((*self.field, key), Kind.FILE.error(problem, remedy))

    def get(
        self, key: str, fits: Callable[[Any], object], wanted: str, default: object = None
    ) -> Any:
        """The value of a key, which must be what `wanted` describes."""
        if key not in self.table:
            if default is _REQUIRED:
                raise self.error(key, "This is missing.", f"Give {wanted}.")
            return default
        value = self.table[key]
        if not fits(value):
            raise self.error(key, f"This must be {wanted}, but is {value!r}.")
        return value

    def text(self, key: str, wanted: str = "text in quotes", *, required: bool = False) -> Any:
        return self.get(key, is_text, wanted, _REQUIRED if required else None)

    def word(self, key: str, words: Collection[object], default: object = _REQUIRED) -> Any:
        """One of some fixed words."""
        value = self.get(key, is_text, f"one of {listing(words, 20)}", default)
        if key in self.table:
            self.known(key, value, words)
        return value

    def option(self, option: Option, default: object = _REQUIRED) -> Any:
        """One of a shared option's choices."""
        return self.word(str(option.plan_key), option.choices, default)

    def known(self, key: str, value: object, words: Collection[object]) -> None:
        if value not in words:
            remedy = f"Choose one of {listing(words, 20)}.{suggestion(value, words)}"
            raise self.error(key, f"{value!r} is not known.", remedy)

    def names(self, key: str, wanted: str, *, required: bool = False) -> tuple[str, ...]:
        """A list of texts, each given once. A single one may stand without brackets."""

        def fits(value: object) -> bool:
            return is_text(value) or (is_list(value, is_text) and bool(value or not required))

        value = self.get(key, fits, wanted, _REQUIRED if required else ())
        names = (value,) if isinstance(value, str) else tuple(value)
        twice = [name for j, name in enumerate(names) if name in names[:j]]
        if twice:
            raise self.error(key, f"{twice[0]!r} is listed twice.", "List each once.")
        return names

    def refuse(self, keys: Collection[str], problem: str, remedy: str = "") -> None:
        """Refuse the first of these keys that the table has."""
        for key in keys:
            if key in self.table:
                raise self.error(key, problem, remedy)

    def flag(self, key: str) -> bool:
        return self.get(key, lambda value: isinstance(value, bool), "true or false", False)

    def inner(self, key: str, allowed: Collection[str] | None) -> "Keys":
        return Keys(self.table.get(key, {}), (*self.field, key), allowed)

    def tables(self, key: str, allowed: Collection[str]) -> list["Keys"]:
        wanted = f"at least one table that starts with [[{key}]], in double brackets"
        found = self.get(key, lambda v: isinstance(v, list | tuple) and v, wanted, _REQUIRED)
        return [Keys(table, (key, j), allowed) for j, table in enumerate(found)]


def is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def is_code(value: object) -> bool:
    return isinstance(value, str) or is_number(value)


def is_list(value: object, fits: Callable[[Any], bool]) -> bool:
    return isinstance(value, list | tuple) and all(map(fits, value))
