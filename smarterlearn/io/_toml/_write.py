"""Writing TOML. A plan's SHA-256 is of these bytes, so the spelling must never change."""

import json
import re
from collections.abc import Mapping

_BARE_KEY = re.compile("[A-Za-z_][A-Za-z0-9_]*")
#: A draft also quotes a key that starts with an underscore, such as Stata's column "_t".
_BARE_KEY_IN_DRAFT = re.compile("[A-Za-z][A-Za-z0-9_]*")


def toml_pair(key: str, value: object) -> str:
    """The line ``key = value``, with any table inline and the key quoted if need be."""
    return _pair(key, value, _BARE_KEY)


def draft_pair(key: object, value: object) -> str:
    """`toml_pair` for a draft."""
    return _pair(key, value, _BARE_KEY_IN_DRAFT)


def toml_pairs(**values: object) -> list[str]:
    """For a design or a draft, a line for each key whose value is not None."""
    return [draft_pair(key, value) for key, value in values.items() if value is not None]


def offered(key: object, value: object, note: str = "", *, table: str = "") -> str:
    """For a draft, a line that works once its # is taken off."""
    line = f"# {table}.{draft_pair(key, value)}" if table else f"# {draft_pair(key, value)}"
    return f"{line}  # {note}" if note else line


def _pair(key: object, value: object, bare_key: re.Pattern[str]) -> str:
    name = str(key)
    if not bare_key.fullmatch(name):
        name = _value(name, bare_key)
    return f"{name} = {_value(value, bare_key)}"


def _value(value: object, bare_key: re.Pattern[str]) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(_pair(key, item, bare_key) for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, tuple | list):
        items = ", ".join(_value(item, bare_key) for item in value)
        return f"[{items}]"
    # JSON spells numbers, booleans and strings as TOML does, except that TOML escapes DEL.
    return json.dumps(value, ensure_ascii=False, default=float).replace("\x7f", "\\u007f")
