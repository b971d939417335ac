"""Reading TOML, with a hint for each typical slip. Nothing in a file is evaluated."""

import re
import tomllib
from dataclasses import dataclass
from typing import Any

from smarterlearn._messages import Kind
from smarterlearn.io._disk import marked_encoding

#: Characters of a faulty line that an error quotes: enough to find it.
_QUOTED_LENGTH = 120


@dataclass(frozen=True)
class TomlKind:
    """A kind of TOML file, as its errors speak of it."""

    #: Such as "design file".
    noun: str
    #: For a syntax error of no known cause.
    syntax_hint: str
    #: For a key or a table that is given twice.
    repeat_hint: str
    #: For None, null or NA, which TOML lacks.
    null_hint: str = "Leave out a key that has no value."
    #: For a fraction or a ratio, such as 2/3 or 2:1.
    fraction_hint: str = "Write numbers as decimals, and text in straight quotes."


DESIGN_FILE = TomlKind(
    "design file",
    syntax_hint='Text needs straight quotes, as in "CBT", and list items need commas between them.',
    repeat_hint="Give each key once, and start each stage with [[stage]] in double brackets.",
    null_hint='Write [] for no options, and "" for a blank in a history.',
    fraction_hint="Write numbers as decimals, or allocation as ratio = [2, 1].",
)
PLAN_FILE = TomlKind(
    "plan",
    syntax_hint='Text needs straight quotes, as in "primary", and list items need commas.',
    repeat_hint="Give each key once, and write [[outcome]] and [[analysis]] in double brackets.",
)


def decode_toml(content: bytes, kind: TomlKind) -> str:
    """The text of a file, without a byte-order mark and with Unix line ends."""
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise Kind.FILE.error(
            f"Line {line} is not UTF-8 text.", f"Save the {kind.noun} with the encoding UTF-8."
        ) from None
    return _unix_line_ends(text)


def parse_toml(text: str, kind: TomlKind) -> dict[str, Any]:
    """The keys and values of a text, or an error that quotes the line at fault."""
    text = _unix_line_ends(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # tomllib gives the place and the cause of a fault only in words.
        fault = str(error)
    number = re.search(r"line (\d+)", fault)
    line = text.split("\n")[int(number[1]) - 1].strip()[:_QUOTED_LENGTH] if number else ""
    where = f" in {line!r}" if line else ""
    raise Kind.FILE.error(f"Not valid TOML: {fault}{where}.", _hint(text, line, fault, kind))


def _unix_line_ends(text: str) -> str:
    return re.sub("\r\n?", "\n", text)


def _hint(text: str, line: str, fault: str, kind: TomlKind) -> str:
    """The remedy for the likeliest slip."""
    if "\xa0" in line or line.startswith("```"):
        return "Remove what came with pasting: no-break spaces, or lines of backticks."
    if "=" not in text.partition("[")[0]:
        return f"A {kind.noun} starts with version = 1. Is this another kind of file?"
    if "twice" in fault or "overwrite" in fault:
        return kind.repeat_hint
    if re.search(r"\b(None|null|NULL|NA)\b(?!\")", line):
        return kind.null_hint
    if re.search(r"\d\s*[/:]\s*\d", line):
        return kind.fraction_hint
    if re.search(r"\b(True|False|TRUE|FALSE)\b", line):
        return "Write true and false in lower case."
    return kind.syntax_hint
