"""Where a command's report goes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from smarterlearn._messages import Wording
from smarterlearn.cli._terminal import check_suffix, option_error, print_messages

if TYPE_CHECKING:
    from smarterlearn.report import Report


@dataclass
class Outputs:
    """The files that were asked for. Whatever cannot be written is refused before any work."""

    folder: Path | None
    formats: Sequence[str] | None
    page: Path | None
    csv: Path | None
    json: Path | None
    title: str | None = None
    sources: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        from smarterlearn.io import check_targets

        check_suffix("--csv", self.csv, "text that spreadsheets open", ".csv")
        if self.folder is None:
            check_targets(self._named, self.sources)
            if self.formats:
                raise option_error("--format goes only with --output.")
            return
        from smarterlearn.report import FORMATS, check_formats

        named_like_a_file = self.folder.suffix[1:] in FORMATS and not self.folder.exists()
        if self.folder.is_file() or named_like_a_file:
            raise option_error(
                f"--output names a folder, which {self.folder} is not.",
                "The report is written inside it, as report.docx and report.html.",
            )
        typed = [word for words in self.formats or () for word in words.split(",") if word]
        self.formats = check_formats(typed or None)
        self._check_folder(self.folder, self.formats)

    @property
    def _named(self) -> list[Path]:
        return [path for path in (self.page, self.csv, self.json) if path is not None]

    def _check_folder(self, folder: Path, formats: Sequence[str]) -> None:
        """Refuse a file of the report that is also an input, or another output."""
        from smarterlearn.io import as_path, check_targets, path_key
        from smarterlearn.report import file_patterns

        patterns = [folder / pattern for pattern in file_patterns(formats)]
        if self.page and path_key(self.page) in map(path_key, patterns[:1]) and "html" in formats:
            self.page = None  # It is the very page that the folder gets.
        files = [path for path in patterns if path.stem != "*"]
        check_targets([*files, *self._named], self.sources, [path.parent for path in patterns])
        for path in map(as_path, self._named):
            if path_key(path.with_stem("*")) in map(path_key, patterns):
                raise option_error(
                    f"Cannot write {path}: --output writes such files to that folder.",
                    "Choose another name.",
                )

    def deliver(self, report: "Report", messages: Sequence[object], wording: Wording) -> None:
        """Write the files, and print the main tables, the messages and what was written."""
        from smarterlearn.io import as_path, csv_text, json_text, write_files
        from smarterlearn.report import as_html, document_of, text_of, write_document

        document = document_of(report, self.title) if self.folder or self.page else None
        makers = {
            self.page: lambda: as_html(document),  # type: ignore[arg-type]
            self.csv: lambda: csv_text(report.to_frame()),
            self.json: lambda: json_text(report.to_dict()),
        }
        contents = {path: make() for path, make in makers.items() if path is not None}
        text, lines = text_of(report), [f"Wrote {path}" for path in contents]
        if self.folder is not None and document is not None:
            extra = {str(as_path(path).absolute()): content for path, content in contents.items()}
            paths = write_document(
                document, self.folder, self.formats, extra=extra, sources=self.sources
            )
            lines += _written_lines(self.folder, paths[: len(paths) - len(extra)])
        else:
            write_files(contents)
        print(text, end="\n\n" if messages or lines else "\n")
        print_messages("Warning", messages, wording)
        for line in lines:
            print(line)


def _written_lines(folder: Path, paths: Sequence[Path]) -> list[str]:
    """A line for each file that was written, but only a count of the tables and of the figures."""
    lines = []
    for parent in dict.fromkeys(path.parent for path in paths):
        inside = [path for path in paths if path.parent == parent]
        if parent in (folder / "tables", folder / "figures"):
            noun = "files" if len(inside) > 1 else "file"
            lines.append(f"Wrote {len(inside)} {noun} in {parent}")
        else:
            lines += [f"Wrote {path}" for path in inside]
    return lines
