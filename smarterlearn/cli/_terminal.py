"""The library's messages, in the terms of someone at a command line."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from smarterlearn._messages import Argument, FileWording, InputError, Kind, Wording, plain

#: Arguments of the library that are options here, under the same name or another.
_SAME_NAME = (
    "missing participant visit visits sheet header_row encoding delimiter decimal times method "
    "correlation family cov_type alpha effect power completion variance_ratio enrichment_ratio "
    "cluster_size icc base_rate per_path probability budget robust block_size dropout n m port "
    "value_labels total impute doubly_robust estimate_weights trajectory missing_baseline "
    "adjust_baseline borrowing learner event horizon time_unit response_value hazard_ratio "
    "event_probability looks spending in_progress cluster_cost treatments given start"
)
_OPTIONS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()} | {
    "outcomes": "--outcome",
    "regimes": "--regime",
    "response_rates": "--response-rate",
    "random_state": "--seed",
    "costs": "--cost",
    "fractions": "--looks",
    "formats": "--format",
    "decision_times": "--decision-time",
}


class CommandWording(FileWording):
    """Names options as they are typed, and rows as the user's file has them."""

    front_end = "command"

    def argument(self, argument: Argument) -> str:
        option, value = _OPTIONS.get(argument.name), plain(argument.value)
        if option is None:
            return super().argument(argument)
        if value is False:
            negated = argument.name in ("value_labels", "impute")
            return f"--no-{option[2:]}" if negated else f"no {option}"
        return option if value is None or value is ... or value is True else f"{option} {value!r}"


@contextmanager
def worded(wording: Wording) -> Iterator[None]:
    """Put any error that arises into these words."""
    try:
        yield
    except InputError as error:
        raise InputError(wording.text(error), kind=error.kind) from None


def tell(
    label: str,
    messages: Iterable[Any],
    wording: Wording | None = None,
    *,
    error_stream: bool = True,
) -> None:
    """Print each line of each message after a label, wrapped if a person is watching."""
    stream = sys.stderr if error_stream else sys.stdout
    sys.stdout.flush()
    for line in "\n".join(map((wording or CommandWording()).text, messages)).splitlines():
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
