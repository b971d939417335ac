"""What the value labels of an SPSS, SAS or Stata column say about its codes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smarterlearn._messages import Argument, Identifying, Kind, listing
from smarterlearn.io._tables._cells import Cells, spelling, tidy

#: Labels that say why there is no value, in English, German, French, Spanish and Dutch.
_NO_VALUE = re.compile(
    r"[-\d\s.:=()\[\]]*(?:(?:participant|patient|subject|respondent|item|data|value|system)s? )?(?:"
    r"missing(?! (?:teeth|limb|dose))|refus|declined(?: to .*)?\W*$|unknown|unsure|skipped"
    r"|(?:do(?:es)? ?n.?t|do(?:es)? not|did ?n.?t|did not) (?:know|answer|attend|apply)"
    r"|prefers? not|no (?:answer|data|information)|lost to follow|withdr[ea]wn?\b|drop(?:ped)? ?out"
    r"|not (?:applic|asked|answered|assessed|available|collected|done|known|measured|recorded"
    r"|reported|stated|ascertained|evaluable)|inapplicable|unavailable|invalid"
    r"|(?:n/?a|n/?d|dk|unk|dk/\w+)\W*$"
    r"|fehlend|keine angabe|verweigert|weiss nicht|unbekannt|trifft nicht zu\W*$"
    r"|manquant|ne sait pas|inconnu|sans objet|no sabe|no contesta|desconocido|no aplica"
    r"|ontbre|weet niet|onbekend|geweigerd)"
)
#: "Does not apply" is also the low end of rating scales, whose codes are never set apart.
_ALSO_A_RATING = re.compile(r"apply|trifft|unsure")

Names = Sequence[str | None]


@dataclass(frozen=True)
class ValueLabels:
    """A column's codes and their words."""

    #: In the order of the codes. A word that the table holds is spelt as it is there.
    words: dict[Any, str]
    #: Whether the table holds the words. Otherwise it holds the codes.
    as_words: bool


def in_code_order(words: Mapping[Any, str], *, as_words: bool) -> ValueLabels:
    """These value labels, sorted, and with 1 for the code 1.0."""
    codes = sorted(words, key=lambda code: (isinstance(code, str), code))
    whole = {code: int(code) for code in codes if isinstance(code, float) and code.is_integer()}
    return ValueLabels({whole.get(code, code): tidy(words[code]) for code in codes}, as_words)


def says_missing(name: str | None) -> bool:
    """Whether a value label gives a reason for having no value."""
    return name is not None and _NO_VALUE.match(spelling(name)) is not None


def missing_by_label(
    cells: Cells, numbers: Sequence[float | None], blank: Sequence[bool], named: Names
) -> list[int]:
    """The values of a measurement that their labels mark as missing. Doubtful ones are warned of.

    A code is surely missing if its label says so and it lies outside the other values, but for
    0, which "not applicable" often means. A label in other words is doubtful on a code that lies
    further from the unlabelled values than half their range.
    """
    present = {i: n for i, n in enumerate(numbers) if n is not None and not blank[i]}
    flagged = [i for i in present if says_missing(named[i])]
    rest = [n for i, n in present.items() if i not in flagged] or [0.0]
    sure = []
    for i in flagged:
        # A code next to the other values may be the last point of a rating scale.
        margin = 1 if _ALSO_A_RATING.search(spelling(named[i])) else 0
        if present[i] != 0 and max(min(rest) - present[i], present[i] - max(rest)) > margin:
            sure.append(i)
    doubtful = [i for i in flagged if i not in sure]
    unlabelled = [n for i, n in present.items() if not named[i]]
    if len(unlabelled) > 1:
        low, high = min(unlabelled), max(unlabelled)
        doubtful += [
            i
            for i, n in present.items()
            if named[i] and i not in flagged
            if n != 0 and (max(low - n, n - high) > max((high - low) / 2, 1) or n < 0 <= low)
        ]
    if doubtful and cells.analysed:
        warn_kept(cells, doubtful, named)
    return sure


def described(cells: Cells, places: Sequence[int], named: Names) -> str:
    """Codes with their labels, and how many rows hold them."""
    codes = sorted(places, key=lambda i: spelling(cells.values[i]))
    count = int(cells.counts[codes].sum())
    texts = ", ".join(f"{spelling(cells.values[i])} ({named[i]!r})" for i in codes[:5])
    return f"{texts} in {count:,} {'row' if count == 1 else 'rows'}"


def warn_kept(cells: Cells, places: Sequence[int], named: Names) -> None:
    """Say that codes with suspicious labels stay numbers."""
    Kind.MISSING_CODE.warn(
        f"Column {cells.name!r} holds the labelled codes {described(cells, places, named)}, "
        "which are being read as numbers.",
        "If they stand for no value, name them with " + Argument("missing", ...) + ".",
        column=cells.name,
    )


def distinct_names(cells: Cells, named: Names, blank: Sequence[bool], announce: bool) -> list[Any]:
    """Each value's label, followed by its code where two codes would otherwise become one."""
    triples = zip(named, cells.values, blank, strict=True)
    names = [None if gap else tidy(name or "") or spelling(code) for name, code, gap in triples]
    uses = Counter(spelling(name) for name in names if name is not None)
    shared = [i for i, name in enumerate(names) if name is not None and uses[spelling(name)] > 1]
    for i in shared:
        names[i] = f"{names[i]} ({spelling(cells.values[i])})"
    if shared and announce:
        Kind.CONVERTED.warn(
            f"Several codes of column {cells.name!r} have the same value label, and were kept apart"
            + Identifying(f" as {listing(sorted(str(names[i]) for i in shared), 4)}.", "."),
            "If they are one and the same, give them one code.",
            column=cells.name,
        )
    return names


def warn_merged(cells: Cells, found: Sequence[object]) -> None:
    """Say so if several codes stand for one of the design's labels."""
    for label, count in Counter(label for label in found if label is not None).items():
        if count > 1:
            codes = [spelling(v) for v, f in zip(cells.values, found, strict=True) if f == label]
            Kind.CONVERTED.warn(
                f"The codes {', '.join(sorted(codes))} of column {cells.name!r} have the same "
                f"value label, {label!r}, and were read as one.",
                "If they differ, list the codes in the design.",
                column=cells.name,
            )
