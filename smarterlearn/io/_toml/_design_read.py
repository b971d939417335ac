"""A design from a TOML file. The file is data: nothing in it is evaluated."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from smarterlearn._messages import InputError, Kind, is_number, listing, prefixed, suggestion
from smarterlearn.io._disk import FilePath, read_bytes
from smarterlearn.io._toml._parse import DESIGN_FILE, decode_toml, parse_toml
from smarterlearn.trial import SMARTDesign, Stage, read_options

FORMAT_VERSION = 1
#: A convention: far more than any design needs, and little enough to parse at once.
_MAX_BYTES = 1_000_000
#: Larger numbers would overflow when a ratio is added up.
_MAX_NUMBER = 1e300

_CHOICE_KEYS = ("options", "probabilities", "ratio")
_COLUMN_KEYS = (
    *("cluster", "intercurrent"),
    *("treatment", "given", "covariates", "enrichment", "probability"),
)
_KEYS = {
    "the top of the file, above the first [[stage]]": (
        "version",
        "cluster",
        "intercurrent",
        "stage",
    ),
    "a [[stage]], above its histories": (
        *("treatment", *_CHOICE_KEYS, "given", "histories"),
        *("covariates", "start", "enrichment", "probability", "observational"),
    ),
    "one of a stage's histories": ("when", *_CHOICE_KEYS, "start"),
}
_TOP_KEYS, _STAGE_KEYS, _HISTORY_KEYS = _KEYS.values()

Table = dict[str, Any]


def read_design(path: FilePath) -> SMARTDesign:
    """Read a design file.

    Parameters
    ----------
    path : str or Path
        A TOML file in the format of `design_from_toml`.

    See Also
    --------
    write_design : Write such a file.
    draft_design : Draft a design from a trial's data.
    """
    content = read_bytes(path, _MAX_BYTES, "Is it the data, and not the design?")
    with _inside(f"{path}: "):
        return design_from_toml(decode_toml(content, DESIGN_FILE))


def design_from_toml(text: str) -> SMARTDesign:
    """Read a design from the text of a design file.

    Parameters
    ----------
    text : str
        TOML with ``version = 1`` and one ``[[stage]]`` table per stage, whose keys are the
        arguments of `Stage`. A stage with ``given`` lists its ``histories`` in place of
        ``options``. Unequal allocation is written as ``probabilities`` or as a ``ratio``.

    See Also
    --------
    read_design : The same from a file.
    design_to_toml : Write such a text.

    Examples
    --------
    >>> design = design_from_toml('''
    ... version = 1
    ...
    ... [[stage]]
    ... treatment = "A1"
    ... options = ["CBT", "drug"]
    ... ratio = [3, 1]
    ...
    ... [[stage]]
    ... treatment = "A2"
    ... given = "R"
    ... histories = [
    ...   { when = 0, options = ["add", "switch"] },
    ...   { when = 1, options = [] },
    ... ]
    ... ''')
    >>> design.stages[0].options
    {'CBT': 0.75, 'drug': 0.25}
    """
    if not isinstance(text, str):
        raise Kind.ARGUMENT.error(
            f"text is a {type(text).__name__}, not text.", "For a file, use read_design."
        )
    if len(text) > _MAX_BYTES:
        raise Kind.FILE.error(f"A design file is limited to {_MAX_BYTES / 1000000.0:g} MB.")
    document = parse_toml(text.removeprefix("\ufeff"), DESIGN_FILE)
    _check_version(document.get("version"))
    _check_keys(document, _TOP_KEYS)
    stages = []
    for number, table in enumerate(_tables(document, "stage", "a [[stage]] for each stage"), 1):
        # A key's fault continues the place, and a fault of the whole stage is a sentence.
        with _inside(f"stage {number}, "):
            arguments = _stage_arguments(table)
        with _inside(f"stage {number}: "):
            stages.append(Stage(**arguments))
    return SMARTDesign(
        stages, cluster=document.get("cluster"), intercurrent=document.get("intercurrent")
    )


@contextmanager
def _inside(place: str) -> Iterator[None]:
    """Start any error with the place in the file where it arose."""
    try:
        yield
    except InputError as error:
        raise prefixed(place, error) from None


def _bad_key(key: str, problem: str, remedy: str = "") -> InputError:
    return Kind.DESIGN.error(f"key {key!r} {problem}", remedy)


def _check_version(version: Any) -> None:
    if is_number(version) and version > FORMAT_VERSION:
        raise _bad_key(
            "version",
            f"is {version}, but this smarterlearn reads design files up to version "
            f"{FORMAT_VERSION}.",
            "Upgrade smarterlearn.",
        )
    if not is_number(version) or version != FORMAT_VERSION:
        found = "missing" if version is None else repr(version)
        raise _bad_key("version", f"is {found}.", "Start the file with: version = 1")


def _check_keys(table: Table, allowed: tuple[str, ...]) -> None:
    for key, value in table.items():
        if key not in allowed:
            homes = [place for place, keys in _KEYS.items() if key in keys]
            if homes:
                raise _bad_key(key, "is misplaced.", f"It belongs in {homes[0]}.")
            raise _bad_key(
                key,
                f"is not known. The keys here are {listing(allowed, 20)}.",
                suggestion(key, allowed),
            )
        if key in _COLUMN_KEYS and "" in _as_list(value):
            raise _bad_key(key, "holds an empty name.", "Write a column's name.")
        if key not in ("stage", "histories") and not all(map(_is_plain, _as_list(value))):
            raise _bad_key(
                key,
                f"holds {value!r}.",
                "Write text, a number, true or false, or a list of those in square brackets.",
            )


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_plain(value: object) -> bool:
    return abs(value) < _MAX_NUMBER if isinstance(value, int | float) else isinstance(value, str)


def _required(table: Table, key: str, wanted: str) -> Any:
    if key not in table:
        raise _bad_key(key, "is missing.", f"Write {wanted}.")
    return table[key]


def _tables(table: Table, key: str, wanted: str) -> list[Table]:
    tables = _required(table, key, wanted)
    if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
        raise _bad_key(key, "must be a list of tables.", f"Write {wanted}.")
    return tables


def _stage_arguments(table: Table) -> dict[str, Any]:
    """The arguments of `Stage` that a [[stage]] table stands for."""
    _check_keys(table, _STAGE_KEYS)
    treatment = _required(table, "treatment", 'the name of its column, as in treatment = "A1"')
    if isinstance(table.get("probability"), list | float):
        raise _bad_key(
            "probability",
            "names a column of each person's own probability.",
            "The allocation goes under 'probabilities'.",
        )
    observational = _observational(table)
    options: Any
    if "histories" in table or "given" in table:
        options, start = _histories(table)
    else:
        options, start = _choices(table), table.get("start")
    settings: Table = {key: table.get(key) for key in ("given", "enrichment", "probability")}
    if observational and "given" in table:
        options = {history: choices and list(choices) for history, choices in options.items()}
    elif observational:
        options = options and list(options)
    settings |= {"covariates": table.get("covariates", ()), "observational": observational}
    return {"treatment": treatment, "options": options, "start": start, **settings}


def _observational(stage: Table) -> bool:
    """Whether a stage's treatment was chosen and not randomized, so that it has no allocation."""
    observational = stage.get("observational", False)
    if not isinstance(observational, bool):
        raise _bad_key("observational", f"is {observational!r}.", "Write true or false.")
    histories = [table for table in _as_list(stage.get("histories", [])) if isinstance(table, dict)]
    for key in ("probabilities", "ratio"):
        if observational and any(key in table for table in [stage, *histories]):
            raise _bad_key(
                key,
                "gives an allocation, but the stage is observational.",
                "Take it out, as the probabilities are estimated; or take out 'observational'.",
            )
    return observational


def _histories(stage: Table) -> tuple[dict[Any, Any], Any]:
    """The options by history, and the start as one number or by history."""
    given = _required(stage, "given", 'the tailoring column, as in given = "R", or a list of them')
    tables = _tables(stage, "histories", "histories = [{ when = 0, options = [1, -1] }, ...]")
    stray = [key for key in _CHOICE_KEYS if key in stage]
    if stray:
        raise _bad_key(stray[0], "belongs in each history, since this stage has them.")
    options, starts = {}, {}
    for number, table in enumerate(tables, 1):
        with _inside(f"history {number}, "):
            _check_keys(table, _HISTORY_KEYS)
            wanted = f"one value for each column of 'given': {listing(_as_list(given))}"
            values = _as_list(_required(table, "when", wanted))
            if len(values) != len(_as_list(given)):
                raise _bad_key("when", f"is {table['when']!r}.", f"Write {wanted}.")
            history = tuple(None if value == "" else value for value in values)
            if history in options:
                raise _bad_key("when", f"repeats {table['when']!r}.", "List each history once.")
            options[history] = _choices(table)
            start = table.get("start", stage.get("start"))
            if start is not None:
                starts[history] = start
    by_history = any("start" in table for table in tables)
    return options, starts if by_history else stage.get("start")


def _choices(table: Table) -> Any:
    """The options of a stage or a history, as label to probability."""
    wanted = 'a list such as options = ["CBT", "drug"], or options = [] if nobody is randomized'
    labels = _required(table, "options", wanted)
    if not isinstance(labels, list):
        raise _bad_key("options", f"is {labels!r}.", f"Write {wanted}.")
    options = read_options(labels or None, "key 'options'")
    keys = [key for key in ("probabilities", "ratio") if key in table]
    if not keys:
        return options
    if len(keys) > 1:
        raise _bad_key("ratio", "repeats 'probabilities'.", "Keep one of them.")
    shares = _as_list(table[keys[0]])
    if not labels or len(shares) != len(labels) or not all(is_number(s) and s > 0 for s in shares):
        raise _bad_key(
            keys[0],
            f"is {table[keys[0]]!r}.",
            f"Write one number above 0 for each of the {len(labels)} options, in their order.",
        )
    total = sum(shares) if keys == ["ratio"] else 1
    shares = [share / total for share in shares]
    return read_options(dict(zip(labels, shares, strict=True)), f"key {keys[0]!r}")
