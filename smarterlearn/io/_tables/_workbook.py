"""The one sheet of a workbook that holds the data. The others are never read beyond their tops."""

import io
import posixpath
import re
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from smarterlearn._messages import Argument, Kind, listing, suggestion
from smarterlearn.io._tables._cells import Row, spelling
from smarterlearn.io._tables._failed_cells import warn_of_xls_errors, without_failed_cells
from smarterlearn.io._tables._layout import (
    HEAD,
    MAX_BYTES,
    MAX_CELLS,
    TOO_LARGE,
    CellRange,
    check_size,
    find_header,
    optional_module,
)
from smarterlearn.io._tables._packages import reading

#: A convention: a sheet's XML is wordier than CSV, but a zip must not unpack without bound.
_MAX_UNPACKED = 5 * MAX_BYTES
#: A convention: this much XML holds a sheet's first hundred rows, at thousands of columns.
_TOP_BYTES = 10_000_000
#: A convention: the root element of a sheet begins within this many bytes.
_ROOT_BYTES = 2000
_NO_CELLS = b"<worksheet><sheetData></sheetData></worksheet>"
#: The folders of a workbook that hold no cells.
_UNREAD = re.compile(r"xl/(media|embeddings|pivotCache|model|externalLinks|calcChain)")
_BLANK_TEXT = rb"(?:<t(?: [^>]*)?>\s*</t>|<t(?: [^>]*)?/>)?"


def read_sheet(
    content: bytes, sheet: str | None, wanted: Sequence[object]
) -> tuple[list[Row], list[CellRange]]:
    """The rows and merged cells of the named sheet, or of the one with the wanted columns."""
    calamine = optional_module("python_calamine", "Excel")

    def opened(content: bytes) -> Any:
        return calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    with reading("Excel", "Remove any password and save it again, or unpack it if it is a zip."):
        package = _ZippedWorkbook(content) if content.startswith(b"PK") else None
        book = opened(content if package is None else package.tops())
        visible = calamine.SheetVisibleEnum.Visible
        hidden = {each.name for each in book.sheets_metadata if each.visible != visible}
        name = _choose(book, sheet, wanted, package.long_sheets if package else set(), hidden)
        if name is None:
            return [], []
        if package is not None and name in package.sheets:
            book = opened(package.whole(name))
        cells = book.get_sheet_by_name(name)
        check_size(cells.total_height, cells.total_width)
        rows = cells.to_python(skip_empty_area=False) if cells.height else []
        if package is None:
            worksheet = calamine.SheetTypeEnum.WorkSheet
            names = [each.name for each in book.sheets_metadata if each.typ == worksheet]
            warn_of_xls_errors(content, names, name, rows)
        return rows, cells.merged_cell_ranges or []


def _choose(
    book: Any, sheet: str | None, wanted: Sequence[object], long: set[str], hidden: set[str]
) -> str | None:
    """The sheet's name. `long` has those that go on below what `book` holds of them."""
    if sheet is not None:
        names = [name for name in book.sheet_names if spelling(name) == spelling(sheet)]
        if not names:
            raise Kind.ARGUMENT.error(
                f"There is no sheet {sheet!r}. The sheets are {listing(book.sheet_names)}.",
                suggestion(sheet, book.sheet_names),
            )
        return sheet if sheet in names else names[0]
    found = {}
    for name in book.sheet_names:
        cells = book.get_sheet_by_name(name)
        if cells.height:
            found[name] = find_header(cells.to_python(skip_empty_area=False, nrows=HEAD), wanted)[1]
        elif name in long:
            found[name] = 0
    best = [name for name in found if found[name] == max(found.values())]
    best = [name for name in best if name not in hidden] or best
    if len(best) > 1:
        raise Kind.LAYOUT.error(
            f"The data could be on any of the sheets {listing(best)}.",
            "Choose one, as in " + Argument("sheet", best[0]) + ".",
        )
    if best and best[0] in hidden:
        Kind.LAYOUT.warn(
            f"The data were read from the hidden sheet {best[0]!r}, as no visible sheet has as "
            "many of the columns. It may be an earlier version.",
            "Choose the sheet with " + Argument("sheet", ...) + ", and check its column names.",
        )
    return best[0] if best else None


class _ZippedWorkbook:
    """A zipped workbook, from which copies are made without the cells that are not needed.

    The reader gets those copies, since it sets aside memory for a sheet's whole rectangle.
    """

    def __init__(self, content: bytes) -> None:
        self.content, self.zip = content, zipfile.ZipFile(io.BytesIO(content))
        #: From a sheet's name to its file. Formats other than .xlsx have none.
        self.sheets = self._sheet_files()
        self.long_sheets: set[str] = set()

    def _sheet_files(self) -> dict[str, str]:
        names, files = self.zip.namelist(), ["xl/workbook.xml", "xl/_rels/workbook.xml.rels"]
        if not {*files} <= {*names}:
            return {}
        self._check_unpacked(files)
        book, links = (ElementTree.fromstring(self.zip.read(file)) for file in files)
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        sheets = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            file = posixpath.normpath(posixpath.join("xl", targets.get(link, ""))).lstrip("/")
            if file in names and "chartsheets" not in file:
                sheets[sheet.get("name", "")] = file
        return sheets

    def _check_unpacked(self, files: Sequence[str]) -> None:
        if sum(self.zip.getinfo(file).file_size for file in files) > _MAX_UNPACKED:
            raise Kind.FILE.error(
                f"The workbook unpacks to more than the limit of {_MAX_UNPACKED / 1000000.0:g} MB.",
                TOO_LARGE,
            )

    def _with(self, sheets: Mapping[str, bytes]) -> bytes:
        """A copy with these sheets' XML, and the other sheets empty."""
        replaced = {file: sheets.get(name, _NO_CELLS) for name, file in self.sheets.items()}
        kept = [f for f in self.zip.namelist() if f not in replaced and not _UNREAD.match(f)]
        self._check_unpacked(kept)
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as copy:
            for file in dict.fromkeys([*kept, *replaced]):
                copy.writestr(file, replaced[file] if file in replaced else self.zip.read(file))
        return buffer.getvalue()

    def tops(self) -> bytes:
        """A copy with each sheet's first rows, among which its header is looked for."""
        if not self.sheets:
            self._check_unpacked(self.zip.namelist())
            return self.content
        tops = {}
        for name, file in self.sheets.items():
            with self.zip.open(file) as part:
                xml = part.read(_TOP_BYTES)
            cut = None
            for count, row in enumerate(re.finditer(rb"<(\w+:|)row\b([^>]*)>", xml), 1):
                number, cut = re.search(rb' r="(\d+)"', row[2]), row
                if (int(number[1]) if number else count) > HEAD:
                    break
            else:
                cut = cut if len(xml) == _TOP_BYTES else None
            if cut is not None:
                if re.search(rb"[<:](v|is)>", xml):
                    self.long_sheets.add(name)
                xml = xml[: cut.start()] + b"</%ssheetData></%sworksheet>" % (cut[1], cut[1])
            tops[name] = xml
        return self._with(tops)

    def whole(self, name: str) -> bytes:
        """A copy with all of one sheet, if that is within the limits."""
        self._check_unpacked([self.sheets[name]])
        xml = _without_prefix(self.zip.read(self.sheets[name]))
        rows, columns = _extent(xml)
        if rows * columns > MAX_CELLS:
            xml = self._without_blanks(xml)
            check_size(*_extent(xml))
        return self._with({name: without_failed_cells(xml, self.zip.read("xl/workbook.xml"))})

    def _without_blanks(self, xml: bytes) -> bytes:
        """A sheet without the cells that hold empty text, as formulas filled downwards leave."""
        file = "xl/sharedStrings.xml"
        texts = self.zip.read(file).split(b"<si>")[1:] if file in self.zip.namelist() else []
        empty = [
            b"%d" % i for i, text in enumerate(texts) if re.match(_BLANK_TEXT + b"</si>", text)
        ]
        kinds = [
            rb">(?:<v ?/>|<v></v>|<is>%s</is>)?" % _BLANK_TEXT,
            rb' t="str"[^>/]*>(?:<f[^<]*(?:</f>)?)?(?:<v ?/>|<v[^>]*>\s*</v>)',
        ]
        if empty:
            kinds.append(rb' t="s"[^>/]*><v>(?:%s)</v>' % b"|".join(empty))
        return re.sub(rb'<c r="\w+"[^>/]*?(?:%s)</c>' % b"|".join(kinds), b"", xml)


def _without_prefix(xml: bytes) -> bytes:
    """A sheet with <c> for <x:c>, as some libraries write its elements."""
    root = re.search(rb"<(\w+):worksheet\b", xml[:_ROOT_BYTES])
    if root is None:
        return xml
    return xml.replace(b"<%s:" % root[1], b"<").replace(b"</%s:" % root[1], b"</")


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column with a value. Formatting often runs to the end of the sheet."""
    cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml)
    last = max({column for column, _ in cells}, key=lambda c: (len(c), c), default=b"")
    columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last)))
    return int(cells[-1][1]) if cells else 0, columns
