import io
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from xml.etree import ElementTree

import docx
import openpyxl
import pytest
from PIL import Image
from pylatexenc.latex2text import LatexNodes2Text
from pylatexenc.latexencode import get_builtin_uni2latex_dict

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.report import check_formats, export_files, write_document
from smarterlearn.report._blocks import Document, Figure, Table, Text, numeric
from smarterlearn.report._formats._latex import as_tex, escaped
from smarterlearn.report._sections._tables import p_cell

AWKWARD = [
    *("<b>&", "$x$_%", "=1+1", "@SUM(A1)", "-2+3", "{=A1}", "http://a.b/c", "<r>x</r>", "007"),
    *("[1] *", r"\input{x} ~^#", "a--b", "âge ≥ 65", "_x0041_"),
]
NAMES = Table("Names =1+1", ["=Name", "n"], [[text, "1"] for text in AWKWARD], "<b>& $x$_%")
RESULTS = Table(
    "Results",
    ["Row", "Mean (SD)", "95% interval", "p"],
    [
        [
            "Primary",
            numeric("{} ({})", (-1 / 3, 2), (6.25, 1)),
            numeric("{} to {}", (-0.671, 3), (-0.004, 3)),
            p_cell(2e-5),
        ],
        ["Under it", numeric("{} ({})", (2, 2), (float("nan"), 1)), "-", p_cell(0.0461)],
    ],
    indented={1},
)
WIDE = Table(
    "Wide and long",
    ["Row", *(f"Group {j}" for j in range(18))],
    [[f"r{i}", *(numeric("{} to {}", (i, 1), (j, 1)) for j in range(18))] for i in range(45)],
)


def document(*blocks):
    return Document("A <b>& title\x0b", "", {"Part": [*blocks]})


def diagram(*labels):
    return Figure("The design", "plot_design", (SMARTDesign([Stage("arm", list(labels))]),))


def word(*blocks):
    return docx.Document(io.BytesIO(export_files(document(*blocks), "docx")["report.docx"]))


def sheet(table):
    return openpyxl.load_workbook(io.BytesIO(export_files(document(table), "xlsx")["tables.xlsx"]))


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_word_has_real_tables_with_captions_and_notes():
    file = word(Text("$x$\x00"), NAMES, RESULTS, diagram("a", "b"))
    assert [row[0] for row in cells(file.tables[0])] == ["=Name", *AWKWARD]
    assert cells(file.tables[1])[1] == ["Primary", "−0.33 (6.2)", "−0.671 to −0.004", "<0.001"]
    assert file.tables[1].cell(2, 0).paragraphs[0].paragraph_format.left_indent > 0
    texts = [(p.style.name, p.text) for p in file.paragraphs]
    assert {("Title", "A <b>& title"), ("Normal", "$x$"), ("Table Note", NAMES.note)} <= {*texts}
    captions = [text for style, text in texts if style == "Caption"]
    assert captions == ["Table 1. Names =1+1", "Table 2. Results", "Figure 1. The design"]
    assert len(file.inline_shapes) == 1


def test_a_table_too_wide_for_word_is_turned_and_split_without_loss():
    file = word(Table("Wide", WIDE.header, WIDE.rows[:1]), Text("After"))
    assert [page.page_width > page.page_height for page in file.sections] == [False, True, False]
    parts = [cells(table)[1] for table in file.tables]
    assert len(parts) > 1
    assert ["r0", *(cell for part in parts for cell in part[1:])] == WIDE.rows[0]


def test_excel_keeps_text_as_text():
    page = sheet(NAMES).active
    found = [row[0] for row in page.iter_rows(min_row=3, max_row=3 + len(AWKWARD))]
    assert [cell.value for cell in found] == ["=Name", *AWKWARD]
    assert {(cell.data_type, cell.hyperlink) for cell in found} == {("s", None)}


def test_excel_has_whole_numbers_shown_with_the_printed_digits():
    header, first, second = sheet(RESULTS).active.iter_rows(min_row=3, max_row=5)
    assert [c.value for c in header][3:] == ["95% interval, lower", "95% interval, upper", "p"]
    expected = [-1 / 3, 6.25, -0.671, -0.004, 2e-5]
    assert [cell.value for cell in first[1:]] == pytest.approx(expected, rel=1e-13)
    assert first[2].value < 6.25  # So that a spreadsheet shows 6.2, as the other formats do.
    formats = ["0.00", r"\(0.0\);\(-0.0\)", "0.000", "0.000", '[<0.001]"<0.001";0.000']
    assert [cell.number_format for cell in first[1:]] == formats
    assert [cell.value for cell in second] == ["Under it", 2, "(-)", "-", "-", 0.0461]


@pytest.mark.parametrize("text", [t for t in AWKWARD if "\\" not in t])
def test_latex_reads_back_as_the_text(text):
    # The decoder of pylatexenc 2.10 drops what \ensuremath holds.
    latex = re.sub(r"\\ensuremath\{(.*?)\}", r"$\1$", escaped(text))
    assert LatexNodes2Text().latex_to_text(latex) == text


def test_latex_runs_no_command_and_loses_no_cell():
    assert r"\input" not in as_tex(NAMES)
    assert as_tex(WIDE).count(r"\caption") == 1
    assert sorted(re.findall(r"\d+\.0 to \d+\.0", as_tex(WIDE))) == sorted(
        cell for row in WIDE.rows for cell in row[1:]
    )
    assert "LuaLaTeX" in as_tex(Table("Группа 治疗", ["a"], [["b"]])).splitlines()[0]


needs_latex = pytest.mark.skipif(
    shutil.which("pdflatex") is None and "CI" not in os.environ, reason="needs LaTeX"
)


def compiled(folder, texts):
    """The log of a paper with these tables, and only the packages that their first lines name."""
    needs = {name for text in texts for name in re.findall(r"\\usepackage\S+\}", text)}
    paper = [r"\documentclass{article}", *needs, r"\begin{document}", *texts, r"\end{document}"]
    (folder / "paper.tex").write_text("\n".join(paper), encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    assert done.returncode == 0, re.findall(rb"\n!.*\n.*\n.*", done.stdout)
    return done.stdout


@needs_latex
def test_latex_compiles_with_booktabs_alone_and_fits_the_page(tmp_path):
    signs = Table("Signs", ["α ≤ 5 ± 1"], [["10⁹/L, SpO₂, 1⅓ µg, 37 °C, kg/m² → χ²"]])
    texts = [as_tex(table) for table in document(NAMES, RESULTS, WIDE, signs).tables.values()]
    assert {text.splitlines()[0] for text in texts} == {r"% Needs \usepackage{booktabs}."}
    assert not re.search(rb"Overfull|too large", compiled(tmp_path, texts))


@needs_latex
def test_every_symbol_compiles_with_the_packages_that_its_table_names(tmp_path):
    by_needs = {}
    for letter in map(chr, get_builtin_uni2latex_dict()):
        needs = as_tex(Table(f"a{letter}b", ["a"], [["b"]])).splitlines()[0]
        by_needs.setdefault(needs, []).append(letter)
    assert "≧" in by_needs[r"% Needs \usepackage{booktabs} \usepackage{amssymb}."]
    for needs, letters in by_needs.items():
        if "LuaLaTeX" not in needs:
            compiled(tmp_path, [needs, *(escaped(f"a{letter}b") for letter in letters)])


def test_figures_are_fit_for_print():
    files = export_files(document(diagram("$x$_%", "<b>&")), ["pdf", "svg", "png", "TIF"])
    assert b"/Type3" not in files["figures/the_design.pdf"]
    drawn = "".join(ElementTree.fromstring(files["figures/the_design.svg"]).itertext())
    assert "$x$_%" in drawn
    assert "<b>&" in drawn
    for kind in ("png", "tiff"):
        assert min(Image.open(io.BytesIO(files[f"figures/the_design.{kind}"])).info["dpi"]) >= 300


def test_a_character_that_no_font_has_is_announced():
    with pytest.warns(TrialWarning, match="No installed font has"):
        export_files(document(diagram("a", "\U0010fffd")), "png")


def test_a_figure_that_cannot_be_drawn_is_explained():
    with pytest.warns(TrialWarning, match="No figure 1"):
        file = word(diagram(*range(200)))
    assert any(p.text.startswith("No figure 1: This design") for p in file.paragraphs)


def test_formats(monkeypatch):
    assert check_formats(["Word", ".html"]) == ("html", "docx")
    with pytest.raises(InputError, match="Did you mean 'docx'"):
        check_formats(["doc"])
    with pytest.raises(InputError, match="list of some"):
        check_formats([])
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"Word files.*smarterlearn\[export\]"):
        check_formats(None)
    assert check_formats(["html", "xlsx"]) == ("html", "xlsx")


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
@pytest.mark.parametrize("earlier", [False, True])
def test_files_are_written_whole_or_not_at_all(tmp_path, monkeypatch, step, earlier):
    folder, formats = tmp_path / "new" / "paper", ["html", "xlsx", "tex"]
    if earlier:
        write_document(document(Table("Results", ["old"], [["old"]])), folder, formats)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before, real, calls = contents(), getattr(Path, step), []

    def failing(path, argument):
        calls.append(path)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")
        return real(path, argument)

    monkeypatch.setattr(Path, step, failing)
    with pytest.raises(InputError, match="No space left"):
        write_document(document(RESULTS), folder, formats)
    assert contents() == before


def test_no_input_is_replaced_and_older_tables_are_pointed_out(tmp_path):
    (tmp_path / "tables.xlsx").write_text("the data")
    with pytest.raises(InputError, match="is an input"):
        write_document(document(RESULTS), tmp_path, "xlsx", sources=[tmp_path / "tables.xlsx"])
    with pytest.raises(InputError, match="it is a file"):
        write_document(document(RESULTS), tmp_path / "tables.xlsx", "html")
    with warnings.catch_warnings(action="error"):
        write_document(document(RESULTS), tmp_path, "tex", sources=[tmp_path / "tables.xlsx"])
    with pytest.warns(TrialWarning, match=r"tables/results\.tex.*earlier analysis"):
        write_document(document(NAMES), tmp_path, "tex")


def test_earlier_files_in_other_formats_are_pointed_out(tmp_path):
    write_document(document(RESULTS), tmp_path, ["xlsx", "tex"])
    with pytest.warns(TrialWarning, match=r"'tables\.xlsx', 'tables/results\.tex'"):
        write_document(document(NAMES), tmp_path, "html")
