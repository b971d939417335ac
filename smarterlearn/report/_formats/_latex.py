"""A table as a LaTeX float that names its packages, and fits the page that it is put on."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
from pylatexenc.latexencode import unicode_to_latex

from smarterlearn.report._blocks import Table, typeset
from smarterlearn.report._formats._layout import GAP, INDENT, Columns, panels, printable, wrapped

#: In ems of small type: a page's line between margins of an inch, the article class's line, and
#: one of two columns.
_WIDEST, _USUAL, _COLUMN = 55.0, 37.0, 24.0
#: Lines of ``\small`` type that leave room for a caption and a note on an article's page.
_LINES = 35
#: Characters that mean something after a row's end, form ligatures, or change with the font.
_OWN = {
    "[": "{[}",
    "*": "{*}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "\t": " ",
}
#: Characters for which pylatexenc gives a command that no standard package defines.
_NO_COMMAND = frozenset("ŉƕƞəɛɸʔʞΐϒ↜↝⇅⇵∟∯∰∱∻∾≆≋≌≙≛≸≹⊧⊨⊫⊶⊷⊹⊾⋘⋙⋨⋰⌆⌕♩♭♮♯⨏⨖")
#: Mathematical commands that LaTeX itself defines, as far as trials use them.
_PLAIN_MATH = (
    "leq|geq|neq|approx|sim|equiv|pm|mp|times|div|cdot|infty|sqrt|sum|in|circ|prime|ast|bullet"
    "|(left|right|up|down|leftright)arrow|(var)?(epsilon|theta|pi|rho|sigma|phi)|alpha|beta|gamma"
    "|delta|zeta|eta|iota|kappa|lambda|mu|nu|xi|tau|upsilon|chi|psi|omega"
)
#: Each package, with the commands that call for it. amssymb is named for any rarer symbol.
_PACKAGES = {
    r"\usepackage{booktabs}": re.compile(r"\\toprule"),
    r"\usepackage{amsmath}": re.compile(r"\\(boldsymbol|iii?nt|nobreakdash)\b"),
    r"\usepackage{amssymb}": re.compile(rf"\\ensuremath\{{(?![^\\}}]*\}}|\\(?i:{_PLAIN_MATH})\}})"),
    r"\usepackage[T1]{fontenc}": re.compile(
        r"\\(k|dh|DH|dj|DJ|th|TH|ng|NG|guil[a-z]+|quote[a-z]+base|textquotedbl)\b"
    ),
}
#: Raised and lowered characters, as in 10⁹/L, by their tag in Unicode's decompositions.
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
#: The lines that must fit under a name that leads them.
_KEPT_WITH_A_NAME = 3


@dataclass
class _Float:
    """A table, or as much of it as one page holds."""

    environment: str
    needed: str
    columns: str
    header: list[str]
    rows: list[list[str]]
    #: Whether some row takes several lines, so that space has to tell the rows apart.
    spaced: bool


def as_tex(table: Table) -> str:
    r"""The text of a file for ``\input``."""
    floats = [part for panel in panels(table, _WIDEST) for part in _floats(panel)]
    settings = {
        "caption": escaped(table.caption),
        "note": r"\par ".join(map(escaped, table.note.split("\n"))),
    }
    text = _template().render(floats=floats, label=f"tab:{table.name}", **settings)
    needs = "% Needs " + " ".join(name for name, use in _PACKAGES.items() if use.search(text))
    if not text.isascii():
        needs += ", and LuaLaTeX or XeLaTeX with a font that has every character below"
    return f"{needs}.\n{text}"


@cache
def _template() -> Any:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smarterlearn.report._formats", "templates"),
        block_start_string="<%",
        block_end_string="%>",
        variable_start_string="<<",
        variable_end_string=">>",
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("table.tex")


@cache
def _letter(letter: str) -> str:
    if letter in _OWN:
        return _OWN[letter]
    if letter in _NO_COMMAND or "CYRILLIC" in unicodedata.name(letter, ""):
        return letter  # Cyrillic's commands need other fonts.
    latex = unicode_to_latex(
        letter, replacement_latex_protection="braces-all", unknown_char_warning=False
    )
    tag, parts = unicodedata.decomposition(letter).partition(" ")[0], _decomposed(letter)
    if tag in _SCRIPTS and not latex.isascii():
        return f"{_SCRIPTS[tag]}{{{escaped(parts)}}}"
    if tag == "<fraction>" and (r"\textfrac" in latex or not latex.isascii()):
        return rf"\,{parts}"  # The space keeps 1⅓ from reading as 11/3.
    return letter if r"\mathscr" in latex else latex


def _decomposed(letter: str) -> str:
    return unicodedata.normalize("NFKC", letter).replace("\N{FRACTION SLASH}", "/")


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is, on one line."""
    text = unicodedata.normalize("NFC", " ".join(printable(text).split()))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", "".join(map(_letter, text)))


def _stacked(lines: list[str], align: str, anchor: str) -> str:
    if len(lines) == 1:
        return escaped(lines[0])
    inside = r"\\".join(map(escaped, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}{inside}\end{{tabular}}"


def _floats(table: Table) -> Iterator[_Float]:
    columns, names = Columns.of(table), table.labels
    needed = max(columns.needed, min(columns.comfortable, _WIDEST))
    widths = columns.fitted(max(needed, _USUAL))
    widths = list(map(min, widths, columns.natural))
    # Names that must wrap share whatever the numbers leave of the line.
    wraps = [j for j in range(names) if widths[j] < columns.natural[j]]
    taken = sum(w for j, w in enumerate(widths) if j not in wraps) + GAP * len(widths)
    kinds = ["l" if j < names else "r" for j in range(len(widths))]
    for j in wraps:
        share = int(100 * widths[j] / sum(widths[k] for k in wraps))
        room = rf"\linewidth-{taken:.1f}em"
        kinds[j] = rf"p{{\dimexpr{room if share == 100 else f'({room})*{share}/100'}\relax}}"

    def cell(j: int, text: str, anchor: str = "t", indented: bool = False) -> str:
        if j not in wraps:
            lines = _stacked(wrapped(text, widths[j]), kinds[j], anchor)
            return rf"\quad {lines}" if indented else lines
        start = rf"\raggedright\leftskip={INDENT:g}em" if indented else r"\raggedright"
        return start + " " + r"\newline ".join(escaped(line) or "~" for line in text.split("\n"))

    header = [cell(j, text, "b") for j, text in enumerate(table.header)]
    shape = "table*" if needed > _COLUMN else "table", f"{needed:.1f}em", "".join(kinds)
    rows: list[list[str]] = []
    used = 0
    for i, row in enumerate(table.rows):
        lines = max(len(wrapped(text, width)) for text, width in zip(row, widths, strict=True))
        # A page ends early rather than just below a name that leads the rows under it.
        leads_rows = bool(table.indented) and i not in table.indented
        if rows and used + lines > (_LINES - _KEPT_WITH_A_NAME if leads_rows else _LINES):
            yield _Float(*shape, header, rows, used > len(rows))
            rows, used = [], 0
        texts = [text if j < names else typeset(text) for j, text in enumerate(row)]
        rows.append([cell(j, t, "t", j == 0 and i in table.indented) for j, t in enumerate(texts)])
        used += lines
    yield _Float(*shape, header, rows, used > len(rows))
