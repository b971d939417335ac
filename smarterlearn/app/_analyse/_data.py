"""The first step: an export, and how to read it."""

import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from smarterlearn._messages import InputError, TrialWarning, recorded
from smarterlearn.app._analyse._table import DataFile, DataTable, split_codes
from smarterlearn.app._analyse._wording import READ_LABELS, AnalyseWording
from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import (
    Choice,
    Field,
    FormError,
    Group,
    Name,
    Number,
    Several,
    Upload,
    pick_field,
    short_key,
)
from smarterlearn.app._forms._files import refuse_other_kind
from smarterlearn.datasets import make_adhd
from smarterlearn.io import Export, Source, load
from smarterlearn.trial import SMARTDesign

#: A convention: far above any trial's export, and small enough to send in one message.
MAX_BYTES = 50_000_000
#: File systems allow a name 255 bytes, and a character may take four.
_FILE_NAME_LENGTH = 60
#: The settings for a file in long format, with a row for each visit.
_LONG = ("participant", "visit", "outcomes", "visits")
_SET_BY_PLAN = "The plan file settles this. To change it, edit that file or fill in the plan here."

SOURCE = Choice(
    "data_source",
    "Where are the data?",
    "They stay on this computer, and are deleted when this page closes.",
    "file",
    options={"file": "In a file", "example": "Take an example: a simulated ADHD trial"},
)
FILE = Upload(
    "data_file",
    "Data file",
    "CSV, Excel, SPSS, SAS or Stata, of up to 50 MB, with a row for each participant or visit.",
    None,
    max_bytes=MAX_BYTES,
    accept=".csv,.tsv,.txt,.xlsx,.xlsm,.xls,.ods,.sav,.zsav,.dta,.sas7bdat,.xpt",
    instead="Export only the columns that the analysis needs.",
    when=SOURCE.being("file"),
)
GROUPS = [Group("Export", [SOURCE, FILE])]


@cache
def _example() -> DataFile:
    data = make_adhd(dropout=0.1, random_state=0).data
    names = {"Y1": "score_1", "Y4": "score_4", "Y8": "score_8"}
    baseline = ["age", "odd", "severity", "prior_medication"]
    data = data[[*baseline, "A1", "R", "adherence", "A2", *names]].rename(columns=names).round(2)
    return DataFile(
        "example.csv", data.convert_dtypes().to_csv(index=False).encode(), is_example=True
    )


def chosen_file(form: Form) -> DataFile:
    """The uploaded file, or the example."""
    source, upload = form.read(SOURCE), form.read(FILE)
    form.check()
    if source == "example":
        return _example()
    name, contents = upload
    try:
        refuse_other_kind(contents, "data")
    except InputError as error:
        raise FormError((FILE, str(error))) from None
    # The name comes from the browser, and becomes that of a temporary file.
    name = re.sub(r"[^\w .()+,-]", "_", name).strip(". ")[-_FILE_NAME_LENGTH:]
    return DataFile(name or "data", contents)


def load_file(
    file: DataFile, design: SMARTDesign | None, repeated: Sequence[str], read: Mapping[str, Any]
) -> tuple[Export, list[Warning]]:
    """Read the file from a copy on disk that lasts only as long. Errors do not name that copy."""
    with tempfile.TemporaryDirectory(prefix="smarterlearn-") as folder:
        path = Path(folder, file.name)
        path.write_bytes(file.contents)
        # Naming a column leaves out those of a long file that vary and were not asked for.
        named = [read["participant"]] if "participant" in read else []
        try:
            with recorded(TrialWarning) as warnings:
                export = load(path, design, repeated, Source(**read), named=named)
        except (InputError, ImportError) as error:
            text = AnalyseWording().text(error).replace(folder + os.sep, "")
            raise UnreadableError(getattr(error, "argument", None), text) from None
    return export, warnings


class UnreadableError(Exception):
    """A file cannot be read. `argument` is the setting to blame, if there is one."""

    def __init__(self, argument: str | None, text: str) -> None:
        super().__init__(text)
        self.argument = argument


@dataclass(frozen=True)
class Reading:
    """The fields that say how a file is read, by the argument that each stands for."""

    file: DataFile
    #: What a loaded plan says, which then takes the place of the user's entries.
    planned: Mapping[str, Any] | None = None

    def general_fields(self) -> dict[str, Field]:
        def menu(name: str, hint: str, options: Mapping[Any, str]) -> Field:
            offered = [(None, "As the file suggests"), *options.items()]
            key = self.file.id(f"read_{name}")
            return pick_field(key, READ_LABELS[name], hint, offered, None, menu=True)

        delimiters = {
            ",": "Comma",
            ";": "Semicolon",
            "\t": "Tab",
            "|": "Vertical bar",
            " ": "Space",
        }
        labels = {True: "Show the labels", False: "Show the codes"}
        fields: dict[str, Field] = {
            "missing": self._text(
                "missing", "Between semicolons, as in -99; UNK. For every column."
            ),
            "sheet": self._text("sheet", "Of a workbook that has several."),
            "header_row": Number(
                self.file.id("read_header_row"),
                READ_LABELS["header_row"],
                "Counted from 1.",
                None,
                low=1,
                high=1e4,
                ends="[]",
                step=1,
                whole=True,
                optional=True,
            ),
            "decimal": menu("decimal", "As in 1.5 or 1,5.", {".": "Point", ",": "Comma"}),
            "delimiter": menu("delimiter", "What stands between columns.", delimiters),
            "encoding": self._text(
                "encoding", "Such as utf-8 or cp1252, if letters come out wrong."
            ),
            "value_labels": menu("value_labels", "For an SPSS, SAS or Stata file.", labels),
        }
        return self._settled(fields)

    def long_fields(self, plain: DataTable) -> dict[str, Field]:
        def menu(name: str, hint: str) -> Field:
            one = "One row for each participant"
            return plain.menu(f"read_{name}", READ_LABELS[name], hint, none=one)

        wide = "Each becomes a column for every visit. Others that vary are left out."
        fields: dict[str, Field] = {
            "participant": menu("participant", "Says whose row it is."),
            "visit": menu("visit", "Says which visit."),
            "outcomes": plain.checklist("read_outcomes", READ_LABELS["outcomes"], wide),
            "visits": self._text("visits", "In time order, between semicolons. By default, all."),
        }
        return self._settled(fields)

    def _text(self, name: str, hint: str) -> Name:
        key = self.file.id(f"read_{name}")
        return Name(key, READ_LABELS[name], hint, "", optional=True, longest=2000)

    def _settled(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        """The fields, which under a loaded plan show its settings and cannot be changed."""
        if self.planned is None:
            return {name: replace(field, watched=True) for name, field in fields.items()}
        return {
            name: replace(field, locked=True, default=_shown(field, self.planned.get(name)))
            for name, field in fields.items()
        }

    def groups(self, title: str, fields: Mapping[str, Field]) -> list[Group]:
        hint = "" if self.planned is None else _SET_BY_PLAN
        return [Group(title, list(fields.values()), hint, folded=True)]

    def table(self, form: Form, plain: DataTable | None = None) -> DataTable:
        """The file as it stands, or, given that `plain` reading, with its visits side by side."""
        fields = self.general_fields() | ({} if plain is None else self.long_fields(plain))
        if self.planned is None:
            read = form.read_filled(fields)
            form.check()
            read |= {key: split_codes(read[key]) for key in ("missing", "visits") if key in read}
        else:
            read = {name: self.planned[name] for name in fields if name in self.planned}
        if plain is not None and not any(name in read for name in _LONG):
            return plain
        repeated = read.pop("outcomes", [])
        try:
            export, warnings = load_file(self.file, None, repeated, read)
        except UnreadableError as error:
            raise FormError((fields.get(error.argument or "", FILE), str(error))) from None
        return DataTable(self.file, export.frame, read, repeated, export.value_labels, warnings)


def _shown(field: Field, setting: Any) -> object:
    """A plan's setting, as its field holds it."""
    if isinstance(field, Several):
        return tuple(map(short_key, setting or ()))
    if isinstance(field, Choice):
        return short_key(setting)
    return "; ".join(map(str, setting)) if isinstance(setting, list) else setting
