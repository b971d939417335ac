"""A report as the files of a manuscript: a page, Word, Excel, LaTeX tables and figures."""

import importlib.util
from collections.abc import Iterable, Mapping
from pathlib import Path

from smarterlearn._messages import InputError, Kind, check_option, listing, must_be
from smarterlearn.io import FilePath, as_path, path_key, write_folder
from smarterlearn.report._blocks import Document, Text
from smarterlearn.report._formats._page import as_html
from smarterlearn.report._formats._pictures import Picture, picture
from smarterlearn.report._wording import without_rows

_PICTURES = ("pdf", "svg", "png", "tiff")
FORMATS = ("html", "docx", "xlsx", "tex", *_PICTURES)
#: One format, several, or None for all but TIFF.
Formats = str | Iterable[str] | None
_FILES = {
    "html": "report.html",
    "docx": "report.docx",
    "xlsx": "tables.xlsx",
    "tex": "tables/*.tex",
}
_SUPPLEMENT = "supplement.docx"
_SYNONYMS = {"word": "docx", "excel": "xlsx", "latex": "tex", "tif": "tiff"}
#: The formats that need the ``export`` extra: the name of each, and its module.
_EXTRA = {"docx": ("Word", "docx"), "xlsx": ("Excel", "xlsxwriter"), "tex": ("LaTeX", "pylatexenc")}


def check_formats(formats: Formats = None) -> tuple[str, ...]:
    """The formats that are meant, if they can be written. None stands for all but TIFF."""
    if formats is None:
        formats = FORMATS[:-1]
    elif isinstance(formats, str):
        formats = [formats]
    if isinstance(formats, Iterable):
        formats = list(formats)
    if not isinstance(formats, list) or not formats:
        raise must_be("formats", f"a list of some of {listing(FORMATS)}", formats)
    words = [word.lower().lstrip(".") if isinstance(word, str) else word for word in formats]
    words = [_SYNONYMS.get(word, word) if isinstance(word, str) else word for word in words]
    for word in words:
        check_option("formats", word, FORMATS)
    chosen = tuple(word for word in FORMATS if word in words)
    needs = [_EXTRA[word] for word in chosen if word in _EXTRA]
    lacking = [name for name, module in needs if importlib.util.find_spec(module) is None]
    if lacking:
        raise ImportError(
            f"Writing {', '.join(lacking)} files needs the export extra: pip install "
            f"'smarterlearn[export]'. These formats need none: html, {', '.join(_PICTURES)}."
        )
    return chosen


def file_patterns(formats: Iterable[str]) -> list[str]:
    """The names within a report's folder that these formats take, with * for any name."""
    patterns = [_FILES.get(word, f"figures/*.{word}") for word in formats]
    return [*patterns, _SUPPLEMENT] if _FILES["docx"] in patterns else patterns


def export_files(document: Document, formats: Formats = None) -> dict[str, bytes]:
    """The content of each file, by its name within the report's folder."""
    chosen, files = check_formats(formats), {}
    drawn_as = set(chosen) & set(_PICTURES)
    if "docx" in chosen:
        drawn_as.add("png")
    pictures = _pictures(document, drawn_as)
    if "html" in chosen:
        files["report.html"] = as_html(document, pictures).encode()
    if "docx" in chosen:
        from smarterlearn.report._formats._word import as_docx

        files["report.docx"] = as_docx(document, pictures)
        if document.supplement:
            files[_SUPPLEMENT] = as_docx(document, pictures, supplement=True)
    if "xlsx" in chosen:
        from smarterlearn.report._formats._excel import as_xlsx

        files["tables.xlsx"] = as_xlsx(document)
    if "tex" in chosen:
        from smarterlearn.report._formats._latex import as_tex

        files |= {f"tables/{name}.tex": as_tex(t).encode() for name, t in document.tables.items()}
    for name, drawn in pictures.items():
        if isinstance(drawn, Picture):
            files |= {f"figures/{name}.{k}": drawn.files[k] for k in chosen if k in drawn.files}
    return files


def _pictures(document: Document, formats: set[str]) -> dict[str, Picture | Text]:
    """Each figure, or the reason why it cannot be drawn."""
    pictures: dict[str, Picture | Text] = {}
    for name, figure in document.figures.items() if formats else ():
        try:
            pictures[name] = picture(figure, formats)
        except InputError as error:
            reason = f"No figure {figure.number}: {without_rows(error)}"
            Kind.LEFT_OUT.warn(reason)
            pictures[name] = Text(reason, "warning")
    return pictures


def write_document(
    document: Document,
    folder: FilePath,
    formats: Formats = None,
    *,
    extra: Mapping[str, str | bytes] | None = None,
    sources: Iterable[FilePath] = (),
) -> list[Path]:
    """Write all the files, with those in `extra`, or none. No file in `sources` is replaced."""
    sources = list(sources)
    written = write_folder(folder, {**export_files(document, formats), **(extra or {})}, sources)
    folder, known = as_path(folder), set(map(path_key, [*written, *sources]))
    found = (path for pattern in file_patterns(FORMATS) for path in sorted(folder.glob(pattern)))
    stale = [path.relative_to(folder).as_posix() for path in found if path_key(path) not in known]
    if stale:
        Kind.FILE.warn(
            f"The folder also holds {listing(stale, 5)}, which this report did not write.",
            "They may show an earlier analysis: delete them, or write to a new folder.",
        )
    return written
