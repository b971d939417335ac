"""How a table is fitted to a printed page, for Word and LaTeX alike. Widths are in ems."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from smarterlearn.report._blocks import Table

#: The space between columns, and before an indented row's name.
GAP, INDENT = 0.8, 1.0
#: Conventions: names are not wrapped to less than this, and no word is kept whole beyond that.
_NARROWEST_NAME, _LONGEST_WORD = 8.0, 14.0
#: Widths of characters in Computer Modern, rounded up. Times is narrower.
_WIDTHS = (
    dict.fromkeys("ijlf.,:;!|'[] ", 0.33)
    | dict.fromkeys("rstI()-", 0.4)
    | dict.fromkeys("0123456789acegoz/", 0.5)
    | dict.fromkeys("mw%&=<>+−≤≥#@", 0.84)
    | dict.fromkeys("MW", 1.03)
)
#: A hyphen within a word, after which a heading's line may end.
_HYPHEN = re.compile(r"(?<=[^\W\d])-(?=[^\W\d])")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text without the control characters that XML and TeX refuse."""
    return _UNPRINTABLE.sub("", text)


def width(text: str) -> float:
    """About how wide the longest line of a text is."""

    def of(letter: str) -> float:
        wide = unicodedata.east_asian_width(letter) in "WF"
        return _WIDTHS.get(letter, 1.0 if wide else 0.78 if letter.isupper() else 0.56)

    return max(sum(map(of, line)) for line in text.split("\n"))


def wrapped(text: str, room: float) -> list[str]:
    """The lines that a text takes, broken at spaces."""
    lines: list[str] = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in paragraph.split():
            if lines[-1] and width(f"{lines[-1]} {word}") > room:
                lines.append("")
            lines[-1] = f"{lines[-1]} {word}".lstrip()
    return lines


def spans(table: Table) -> list[int]:
    """For each row, the columns that its name may run over: its own, and the empty ones after."""
    if table.labels != 1:
        return [1] * len(table.rows)
    return [next((j for j, cell in enumerate(row) if j and cell), len(row)) for row in table.rows]


@dataclass(frozen=True)
class Columns:
    """The width at which each column needs no line break, and the least that it can do with."""

    #: How many of the first columns hold names.
    names: int
    natural: list[float]
    least: list[float]

    @classmethod
    def of(cls, table: Table, slack: float = 1.0, *, spanning: bool = False) -> "Columns":
        """`slack` widens what must not be broken, for a font that may be wider than ours.

        With `spanning`, a name that has empty cells to run over does not widen its column.
        """
        natural, least = [], []
        reach = spans(table) if spanning else [1] * len(table.rows)
        for j, heading in enumerate(table.header):
            cells = [row[j] for row, span in zip(table.rows, reach, strict=True) if j or span < 3]
            indent = INDENT if j == 0 and table.indented else 0.0
            body = max((width(cell.replace("-", "−")) for cell in cells), default=0) + indent
            words = " ".join([_HYPHEN.sub("- ", heading), *cells]).split()
            word = min(max(map(width, words), default=0) + indent, _LONGEST_WORD)
            word *= slack
            whole = min(body * slack, _NARROWEST_NAME if j < table.labels else _LONGEST_WORD)
            # A long heading may take two or three lines.
            least.append(max(word, whole, min(width(heading) / 1.9, _NARROWEST_NAME), 1.0))
            natural.append(max(body, width(heading), least[-1]))
        return cls(table.labels, natural, least)

    @property
    def needed(self) -> float:
        return sum(self.least) + GAP * len(self.least)

    @property
    def comfortable(self) -> float:
        """The width at which no name takes much more than two lines."""
        pairs = list(zip(self.natural, self.least, strict=True))[: self.names]
        wished = (min(whole, max(0.6 * whole, 12.0), 18.0) - least for whole, least in pairs)
        return self.needed + sum(max(more, 0) for more in wished)

    def fitted(self, room: float) -> list[float]:
        """Widths that fill `room` with their gaps. What is spare goes first to wrapped columns."""
        room -= GAP * len(self.least)
        least, natural = sum(self.least), sum(self.natural)
        if natural <= room:
            return [each + (room - natural) / len(self.least) for each in self.natural]
        if room <= least:
            return [each * room / least for each in self.least]
        share = (room - least) / (natural - least)
        return [a + share * (b - a) for a, b in zip(self.least, self.natural, strict=True)]


def panels(table: Table, room: float, slack: float = 1.0) -> list[Table]:
    """The table, or if it is too wide, parts that each repeat its columns of names."""
    least, names = Columns.of(table, slack).least, list(range(table.labels))
    numbers = np.arange(table.labels, len(table.header))
    for count in range(1, max(len(numbers), 1) + 1):
        groups = [part.tolist() for part in np.array_split(numbers, count)]
        if all(sum(least[j] + GAP for j in names + group) <= room for group in groups):
            break
    return [
        replace(
            table,
            header=[table.header[j] for j in names + group],
            rows=[[row[j] for j in names + group] for row in table.rows],
        )
        for group in groups
    ]
