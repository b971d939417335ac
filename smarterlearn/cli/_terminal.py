"""The library's messages, in the terms of someone at a command line."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path

#: Arguments of the library that are options here, under the same name or another.
_SAME_NAME = (
    "missing participant visit visits sheet header_row encoding delimiter decimal times method "
    "correlation family cov_type alpha effect power completion variance_ratio enrichment_ratio "
    "cluster_size icc base_rate per_path probability budget robust block_size dropout n m port"
)
_OPTIONS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()} | {
    "outcomes": "--outcome",
    "regimes": "--regime",
    "response_rates": "--response-rate",
    "random_state": "--seed",
    "costs": "--cost",
}
_PHRASES = {
    r" If a Pipeline step changed the table.*?by name\.": "",
    r"\bX has no column": "The data have no column",
    r" \(NaN\)": "",
    r"they are missing\.": "they are missing (or name such codes with --missing).",
    r"replace it with NaN": "name it with --missing",
    r", for example with y == 2 where it is observed": "",
    r", impute it \(see [^)]*\), or leave it out of the model": ", or take it out of the design",
    r"(wrap this estimator in|use) multiple imputation \(smarterlearn\.impute\)": "add --impute",
    r"value_labels=True": "--value-labels",
    r"value_labels=False": "--no-value-labels",
    r"\b(total|impute)=True": r"--\1",
    r"(?<=doubly_robust=True), or give .*?\(formulas=\)": "",
    r"doubly_robust=True": "--doubly-robust",
    r"estimate_weights=True": "--estimate-weights",
    r"or a dict with keys": "or one for each of",
    r"^response_rates\b": "--response-rate",
    r"is neither a Regime nor the name of an embedded one": "is not one of the design's regimes",
    r"^costs\b": "--cost",
    r"^(effect|per_path), n and (\w+):": r"\1=, n= and \2=:",
    r"Consider a smaller model \(formulas=\).*?\)": "Declare fewer covariates",
    r"Write the ones of interest as Regime objects.*": "Analyse this design in Python.",
}


def reword(message: str) -> str:
    """Name options as they are typed, and drop advice that only applies in Python."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    names = "|".join(_OPTIONS)
    message = re.sub(rf"(?<![\w'-])({names})=(?=['\"\d-])", lambda m: f"{_OPTIONS[m[1]]} ", message)
    message = re.sub(rf"(?<![\w'-])({names})=", lambda m: _OPTIONS[m[1]], message)
    return re.sub(
        rf"^({names})(?= (must|is|has|names|lacks|needs|after)\b)",
        lambda m: _OPTIONS[m[1]],
        message,
    )


def by_participant(message: str) -> str:
    """Reword a message about a table whose rows are labelled by participant, not numbered."""
    message = re.sub(r"\bin row(s?) (?=['\"\d-])", r"for participant\1 ", message)
    return re.sub(r"\b(of|marks) row(s?) (?=['\"\d-])", r"\1 participant\2 ", message)


def tell(label: str, messages: Iterable[str], *, error_stream: bool = True) -> None:
    """Print each message after a label, wrapped if a person is watching."""
    stream = sys.stderr if error_stream else sys.stdout
    sys.stdout.flush()
    for message in messages:
        text = f"{label}: {reword(message)}"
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


def refuse(message: str) -> Exception:
    """The error for a mistake in the options."""
    from smarterlearn import InputError

    return InputError(message)
