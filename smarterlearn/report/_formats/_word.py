"""A report as a Word document, with tables as journals set them: three rules and no grid."""

import datetime
import io
import re
from collections.abc import Mapping
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Pt, RGBColor

from smarterlearn.report._blocks import Document, Figure, Table, Text, typeset
from smarterlearn.report._formats._layout import GAP, INDENT, Columns, panels, printable, spans
from smarterlearn.report._formats._pictures import Picture

#: In points: an A4 page with margins of 25 mm, whose text also fits US Letter.
_SHORT_SIDE, _LONG_SIDE, _MARGIN = 595.3, 841.9, 71.0
_UPRIGHT, _SIDEWAYS = _SHORT_SIDE - 2 * _MARGIN, _LONG_SIDE - 2 * _MARGIN
#: The sizes of type that a table tries in turn, before its page is turned.
_TABLE_SIZES = (10, 9, 8)
#: A convention: a table of up to this many rows is not split between pages.
_KEPT_TOGETHER = 25
_SERIF = "Times New Roman"
#: Without that font a reader's program takes another, whose digits are up to this much wider.
_SLACK = 1.28
#: Each style's size, weight, and space before and after, in points.
_STYLES = {
    "Normal": (11, False, 0, 8),
    "Title": (18, True, 0, 4),
    "Subtitle": (11, False, 0, 12),
    "Heading 1": (13, True, 16, 6),
    "Caption": (10, False, 10, 4),
    "Table Note": (9, False, 4, 12),
    "Reference": (10, False, 0, 4),
    "Code": (8, False, 0, 8),
    **{f"Table Text {size}": (size, False, 1.5, 1.5) for size in _TABLE_SIZES},
}
_TEXT_STYLES = {"verbatim": "Code", "reference": "Reference"}
#: The hyphen of a negative decimal or margin, at which a line could break. Codes keep theirs.
_MINUS = re.compile(r"(?<=[ (])(?<!= )-(?=\d[\d,]*\.\d)|(?:(?<=above )|(?<=between ))-(?=\d)")


def as_docx(
    document: Document, pictures: Mapping[str, Picture | Text], *, supplement: bool = False
) -> bytes:
    """The paper or its supplement. `pictures` has each figure, or why it could not be drawn."""
    title = f"Supplement: {document.title}" if supplement else document.title
    writer = _Writer(title)
    writer.paragraph(title, "Title")
    writer.paragraph(document.subtitle, "Subtitle")
    for heading, blocks in document.sections.items():
        if (heading in document.supplement) != supplement:
            continue
        writer.heading = heading
        for block in blocks:
            shown = pictures[block.name] if isinstance(block, Figure) else block
            if isinstance(shown, Table):
                writer.table(shown)
            elif isinstance(shown, Text):
                writer.turn(sideways=False)
                text = _MINUS.sub("−", shown.text) if shown.kind == "paragraph" else shown.text
                writer.paragraph(text, _TEXT_STYLES.get(shown.kind, "Normal"))
            elif isinstance(block, Figure):
                writer.figure(block, shown)
    buffer = io.BytesIO()
    writer.file.save(buffer)
    return buffer.getvalue()


def _xml(tag: str, inside: str = "", attributes: str = "") -> Any:
    return parse_xml(f"<w:{tag} {nsdecls('w')} {attributes}>{inside}</w:{tag}>")


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


def _add_field(paragraph: Any, code: str, shown: int, bold: bool = False) -> None:
    """A number that Word keeps up to date, and that cross-references can point to."""
    begin, separate, end = (
        f'<w:fldChar w:fldCharType="{mark}"/>' for mark in ("begin", "separate", "end")
    )
    instruction = f'<w:instrText xml:space="preserve"> {code} </w:instrText>'
    style = "<w:rPr><w:b/></w:rPr>" if bold else ""
    for run in (begin, instruction, separate, f"<w:t>{shown}</w:t>", end):
        paragraph.paragraph_format.element.append(_xml("r", style + run))


class _Writer:
    def __init__(self, title: str) -> None:
        self.file = docx.Document()
        #: A heading waits for its first block, so that both stand on a page that faces one way.
        self.heading = ""
        self.sideways = False
        #: The kinds of block that have had a caption.
        self.captioned: set[str] = set()
        properties = self.file.core_properties
        properties.title, properties.comments = printable(title)[:255], ""
        properties.author = properties.last_modified_by = ""
        properties.created = properties.modified = datetime.datetime.now(datetime.UTC)
        for name, look in _STYLES.items():
            self._define(name, *look)
        page = self.file.sections[0]
        page.page_width, page.page_height = Pt(_SHORT_SIDE), Pt(_LONG_SIDE)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(_MARGIN)
        footer = page.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _add_field(footer, "PAGE", 1)

    def _define(self, name: str, size: int, bold: bool, before: float, after: float) -> None:
        styles = self.file.styles
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        # The template's theme fonts, colours and rules would override ours.
        for setting in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:numPr"):
            setting.getparent().remove(setting)
        font, spacing = style.font, style.paragraph_format
        font.name = "Courier New" if name == "Code" else _SERIF
        font.size, font.bold, font.color.rgb = Pt(size), bold, RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing = 1.15 if name == "Normal" else 1

    def turn(self, sideways: bool) -> None:
        """Make the page face the way that the next block needs, and write a waiting heading."""
        if sideways != self.sideways:
            page, self.sideways = self.file.add_section(), sideways
            page.orientation = WD_ORIENT.LANDSCAPE if sideways else WD_ORIENT.PORTRAIT
            page.page_width, page.page_height = page.page_height, page.page_width
        if self.heading:
            self.paragraph(self.heading, "Heading 1").paragraph_format.keep_with_next = True
            self.heading = ""

    def paragraph(self, text: str, style: str) -> Any:
        return self.file.add_paragraph(printable(text), style)

    def _caption(self, block: Table | Figure, continued: bool = False) -> Any:
        noun, paragraph = block.kind.capitalize(), self.paragraph("", "Caption")
        if continued:
            paragraph.add_run(f"{noun} {block.number}, continued.").bold = True
            return paragraph
        paragraph.add_run(f"{noun} ").bold = True
        code = rf"SEQ {noun} \* ARABIC"
        if block.number > 1 and noun not in self.captioned:  # A supplement numbers on.
            code += rf" \r {block.number}"
        self.captioned.add(noun)
        _add_field(paragraph, code, block.number, bold=True)
        paragraph.add_run(". ").bold = True
        paragraph.add_run(printable(block.caption))
        return paragraph

    def figure(self, figure: Figure, picture: Picture) -> None:
        self.turn(sideways=False)
        wide, tall = (72 * inches for inches in picture.size)
        scale = min(1, _UPRIGHT / wide, 0.85 * _SIDEWAYS / tall)
        paragraph = self.paragraph("", "Normal")
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_after = Pt(0)
        paragraph.add_run().add_picture(io.BytesIO(picture.files["png"]), width=Pt(wide * scale))
        for inline in paragraph.paragraph_format.element.iter(qn("wp:inline")):
            inline.attrib.update({f"dist{side}": "0" for side in "TBLR"})
        for description in paragraph.paragraph_format.element.iter(qn("wp:docPr")):
            description.set("descr", printable(figure.caption))
        self._caption(figure).paragraph_format.space_after = Pt(12)

    def table(self, table: Table) -> None:
        self.turn(sideways=Columns.of(table, _SLACK).needed * _TABLE_SIZES[-1] > _UPRIGHT)
        room = _SIDEWAYS if self.sideways else _UPRIGHT
        for i, panel in enumerate(panels(table, room / _TABLE_SIZES[-1], _SLACK)):
            self._caption(table, continued=i > 0).paragraph_format.keep_with_next = True
            self._grid(panel, room)
        self.paragraph(_MINUS.sub("−", table.note), "Table Note")

    def _grid(self, table: Table, room: float) -> None:
        columns = Columns.of(table, _SLACK, spanning=True)
        size = next((s for s in _TABLE_SIZES if columns.comfortable * s <= room), _TABLE_SIZES[-1])
        widths = [Pt((each + GAP) * size) for each in columns.fitted(room / size)]
        grid = self.file.add_table(0, len(widths))
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = width
        style, last = self.file.styles[f"Table Text {size}"], len(table.rows)
        for i, row in enumerate([table.header, *table.rows]):
            # A row stays with the next in a short table, and a name with the rows under it.
            leads = i in table.indented and i - 1 not in table.indented
            tied = last <= _KEPT_TOGETHER or i in (0, last) or leads
            for j, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
                paragraph, number = cell.paragraphs[0], j >= table.labels
                paragraph.paragraph_format.element.style = style.style_id
                run = paragraph.add_run(printable(typeset(text) if number and i else text))
                run.bold = True if i == 0 else None
                paragraph.paragraph_format.keep_with_next = tied
                if number:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                elif j == 0 and i - 1 in table.indented:
                    paragraph.paragraph_format.left_indent = Pt(INDENT * size)
        self._run_over(table)
        self._rule_off(round(20 * 0.4 * GAP * size))

    def _run_over(self, table: Table) -> None:
        """In the newest table, merge each name's cell with the empty ones after it."""
        rows = self.file.element.xpath("w:body/w:tbl[last()]/w:tr")
        for row, span in zip(rows[1:], spans(table), strict=True):
            for j, cell in enumerate(row.xpath("w:tc/w:tcPr")[:span] if span > 1 else ()):
                cell.append(_xml("hMerge", attributes=f'w:val="{"continue" if j else "restart"}"'))

    def _rule_off(self, padding: int) -> None:
        """Give the newest table its rules, and a heading that repeats on each page."""
        (grid,) = self.file.element.xpath("w:body/w:tbl[last()]")
        (layout,) = grid.xpath("w:tblPr/w:tblLayout")
        layout.addprevious(_xml("tblBorders", _rule("top", 8) + _rule("bottom", 8)))
        sides = (f'<w:{side} w:w="{padding}" w:type="dxa"/>' for side in ("left", "right"))
        layout.addnext(_xml("tblCellMar", "".join(sides)))
        for i, row in enumerate(grid.xpath("w:tr")):
            repeated = "<w:tblHeader/>" if i == 0 else ""
            row.insert(0, _xml("trPr", f"<w:cantSplit/>{repeated}"))
        for cell in grid.xpath("w:tr[1]/w:tc/w:tcPr"):
            cell.append(_xml("tcBorders", _rule("bottom", 4)))
            cell.append(_xml("vAlign", attributes='w:val="bottom"'))
