"""The library's messages, in the terms of someone at a command line."""

import codecs
import io
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from smarterlearn import _options
from smarterlearn._messages import Argument, FileWording, InputError, Kind, Wording, plain

#: Lines longer than this are hard to read, however wide the terminal is.
_MAX_WIDTH = 100
#: Arguments of the library whose flag is their own name.
_SAME_NAME = (
    "missing participant visit visits sheet header_row encoding delimiter decimal times "
    "alpha effect power completion variance_ratio enrichment_ratio "
    "cluster_size icc base_rate per_path probability budget robust block_size dropout n m port "
    "cluster_cv margin level_probabilities "
    "value_labels total impute doubly_robust estimate_weights "
    "adjust_baseline event horizon time_unit response_value hazard_ratio "
    "event_probability looks spending in_progress cluster_cost treatments given start "
    "event_codes censoring_covariates intercurrent"
)
_SHARED_OPTIONS = (
    _options.METHOD,
    _options.COV_TYPE,
    _options.BORROWING,
    _options.MISSING_BASELINE,
    _options.TRAJECTORY,
    _options.CORRELATION,
    _options.FAMILY,
    _options.LEARNER,
)
#: The flag for each argument that the library's messages may name.
_FLAGS = {
    **{name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()},
    **{option.name: option.flag for option in _SHARED_OPTIONS},
    "outcomes": "--outcome",
    "regimes": "--regime",
    "response_rates": "--response-rate",
    "random_state": "--seed",
    "costs": "--cost",
    "fractions": "--looks",
    "formats": "--format",
    "decision_times": "--decision-time",
}
#: What stands in for the signs that we print, where the output's encoding lacks them.
_PLAIN_SIGNS = {"−": "-", "–": "-", "─": "-", "│": "|", "├": "|", "└": "`", "·": "-", "×": "x"}
_PLAIN_SIGNS |= {"≤": "<=", "≥": ">=", "→": "->", "±": "+/-", "²": "2", "χ": "chi"}


def allow_any_character() -> None:
    """Let nothing fail to print. On Windows, redirected output is in a code page such as cp1252."""
    codecs.register_error("smarterlearn", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="smarterlearn")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(str.maketrans(_PLAIN_SIGNS))
    return text.encode("ascii", "backslashreplace").decode(), error.end


class CommandWording(FileWording):
    """Names options as they are typed, and rows as the user's file has them."""

    front_end = "command"

    def argument(self, argument: Argument) -> str:
        flag, value = _FLAGS.get(argument.name), plain(argument.value)
        if flag is None:
            return super().argument(argument)
        if value is False:
            has_negative_flag = argument.name in ("value_labels", "impute")
            return f"--no-{flag.removeprefix('--')}" if has_negative_flag else f"no {flag}"
        if value is None or value is ... or value is True:
            return flag
        return f"{flag} {value!r}"


@contextmanager
def reword_errors(wording: Wording) -> Iterator[None]:
    """Put any error that arises into these words."""
    try:
        yield
    except InputError as error:
        raise InputError(wording.text(error), kind=error.kind) from None


def print_messages(
    label: str,
    messages: Iterable[object],
    wording: Wording | None = None,
    *,
    error_stream: bool = True,
) -> None:
    """Print each line of each message after a label, wrapped if a person is watching."""
    stream = sys.stderr if error_stream else sys.stdout
    sys.stdout.flush()
    wording = wording or CommandWording()
    for line in "\n".join(map(wording.text, messages)).splitlines():
        text = f"{label}: {line}"
        if stream.isatty():
            width = min(shutil.get_terminal_size().columns, _MAX_WIDTH)
            text = textwrap.fill(
                text, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )
        print(text, file=stream)


def check_suffix(option: str, path: Path | None, kind: str, suffix: str) -> None:
    """Refuse a name that promises a format which will not be in the file."""
    if path is not None and path.suffix.lower() in (".pdf", ".doc", ".docx", ".xls", ".xlsx"):
        raise option_error(f"{option} writes {kind}, so name it {path.with_suffix(suffix)}.")


#: The error for a mistake in the options.
option_error = Kind.ARGUMENT.error
