"""The library's messages, in the terms of someone at a command line."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smarterlearn._messages import Argument, Kind, RowList, Wording, listing, plain

#: Arguments of the library that are options here, under the same name or another.
_SAME_NAME = (
    "missing participant visit visits sheet header_row encoding delimiter decimal times method "
    "correlation family cov_type alpha effect power completion variance_ratio enrichment_ratio "
    "cluster_size icc base_rate per_path probability budget robust block_size dropout n m port "
    "value_labels total impute doubly_robust estimate_weights"
)
_OPTIONS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()} | {
    "outcomes": "--outcome",
    "regimes": "--regime",
    "response_rates": "--response-rate",
    "random_state": "--seed",
    "costs": "--cost",
}


@dataclass(frozen=True)
class CommandWording(Wording):
    """Names options as they are typed, and rows as the user's file has them."""

    door = "command"
    #: Whether the table's rows are labelled by participant, and not numbered as in the file.
    by_participant: bool = False

    def rows(self, rows: RowList) -> str:
        if not self.by_participant:
            return super().rows(rows)
        preposition = "for" if rows.preposition == "in" else rows.preposition
        noun = "participants" if len(rows.labels) > 1 else "participant"
        return f"{preposition} {noun} {listing(rows.labels, 5)}".lstrip()

    def argument(self, argument: Argument) -> str:
        option, value = _OPTIONS.get(argument.name), plain(argument.value)
        if option is None:
            return super().argument(argument)
        if value is False:
            return "--no-value-labels" if argument.name == "value_labels" else f"no {option}"
        return option if value is None or value is ... or value is True else f"{option} {value!r}"


def tell(
    label: str, messages: Iterable[Any], *, by_participant: bool = False, error_stream: bool = True
) -> None:
    """Print each line of each message after a label, wrapped if a person is watching."""
    stream = sys.stderr if error_stream else sys.stdout
    sys.stdout.flush()
    for line in "\n".join(map(CommandWording(by_participant).text, messages)).splitlines():
        text = f"{label}: {line}"
        if stream.isatty():
            width = min(shutil.get_terminal_size().columns, 100)
            text = textwrap.fill(
                text, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )
        print(text, file=stream)


def check_suffix(option: str, path: Path | None, kind: str, suffix: str) -> None:
    """Refuse a name that promises a format which will not be in the file."""
    if path is not None and path.suffix.lower() in (".pdf", ".doc", ".docx", ".xls", ".xlsx"):
        raise refuse(f"{option} writes {kind}, so name it {path.with_suffix(suffix)}.")


#: The error for a mistake in the options.
refuse = Kind.ARGUMENT.error
