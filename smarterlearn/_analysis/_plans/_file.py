"""An analysis plan, and its TOML file. The file is data: nothing in it is evaluated."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smarterlearn._analysis._plans._entries import ParsedPlan
from smarterlearn._analysis._plans._keys import at, placed
from smarterlearn._analysis._plans._parse import FORMAT_VERSION, parse_plan, top_keys
from smarterlearn._messages import InputError, Kind, must_be, plain
from smarterlearn.io import (
    PLAN_FILE,
    FilePath,
    as_path,
    decode_toml,
    design_to_toml,
    parse_toml,
    read_bytes,
    read_design,
    toml_pair,
    write_files,
)
from smarterlearn.trial import SMARTDesign, check_design

#: A convention: far more than any plan needs, and little enough to parse at once.
_MAX_BYTES = 1_000_000


class AnalysisPlan:
    """The analyses of a trial, fixed before its results are seen. `run_plan` carries them out.

    A plan holds names, numbers and fixed words, and never code. It is checked against its design
    at once, and cannot be changed.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    settings : dict
        The keys of a plan file, with a dict for each table and a list of dicts for
        ``[[outcome]]`` and ``[[analysis]]``. The guide to plans lists them.

    See Also
    --------
    read_plan : Read a plan from a file.
    run_plan : Carry out a plan.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> settings = {
    ...     "outcome": [{"name": "Score", "columns": ["Y"], "better": "higher"}],
    ...     "analysis": [{"role": "primary", "outcome": "Score", "compare": {"stage": "A1"}}],
    ... }
    >>> print(AnalysisPlan(SMARTDesign.nonresponders_rerandomized(), settings).to_toml())
    version = 1
    design = "design.toml"
    <BLANKLINE>
    [[outcome]]
    name = "Score"
    columns = ["Y"]
    better = "higher"
    <BLANKLINE>
    [[analysis]]
    role = "primary"
    outcome = "Score"
    compare = { stage = "A1" }
    """

    def __init__(self, design: SMARTDesign, settings: Mapping[str, Any]) -> None:
        if not isinstance(settings, Mapping):
            raise must_be("settings", "a dict with the keys of a plan file", settings)
        settings = {"version": FORMAT_VERSION, "design": "design.toml", **_plain(settings)}
        self._design = check_design(design)
        parse_plan(settings, self._design)
        # The file is the plan, so a pickle needs to hold nothing that a later release may change.
        self._content = _toml(settings).encode()

    @property
    def design(self) -> SMARTDesign:
        """The trial."""
        return self._design

    @property
    def sha256(self) -> str:
        """The digest of the file that the plan was read from, and that `write_plan` writes."""
        return hashlib.sha256(self._content).hexdigest()

    def to_toml(self) -> str:
        """Return the text of the plan's file, with its comments if it was read from one."""
        return decode_toml(self._content, PLAN_FILE)

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the settings, from which a changed plan can be made."""
        return _settings_in(self._content)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AnalysisPlan):
            return NotImplemented
        return self.design == other.design and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.design)

    def __repr__(self) -> str:
        return self.to_toml().rstrip()


def parsed_plan(plan: AnalysisPlan) -> ParsedPlan:
    """What a plan says."""
    if not isinstance(plan, AnalysisPlan):
        raise must_be("plan", "an AnalysisPlan", plan, "Read a plan file with read_plan.")
    return parse_plan(plan.to_dict(), plan.design)


def read_plan(path: FilePath, design: SMARTDesign | None = None) -> AnalysisPlan:
    """Read a plan file, and the design file that it names.

    Parameters
    ----------
    path : str or Path
        A TOML file that starts with ``version = 1``.
    design : SMARTDesign, optional
        The trial, in place of the design file.

    See Also
    --------
    write_plan : Write such a file.
    run_plan : Carry out the plan.
    """
    content = read_bytes(path, _MAX_BYTES, "Is it the data, and not the plan?")
    try:
        if design is None:
            keys = top_keys(_settings_in(content))
            name = keys.text("design", "the name of the design file", required=True)
            with at("design"):
                design = read_design(as_path(path).parent / name)
        return _from_content(content, design)
    except InputError as error:
        raise placed((), error, str(path)) from None


def plan_from_toml(text: str, design: SMARTDesign) -> AnalysisPlan:
    """A plan from the text of its file."""
    if len(text) > _MAX_BYTES:
        raise Kind.FILE.error(f"A plan is limited to {_MAX_BYTES / 1e6:g} MB.")
    return _from_content(text.encode(), design)


def _from_content(content: bytes, design: SMARTDesign) -> AnalysisPlan:
    settings = _settings_in(content)
    if "version" not in settings:
        raise top_keys(settings).error("version", "This is missing.", "Start with version = 1.")
    plan = AnalysisPlan(design, settings)
    plan._content = content
    return plan


def write_plan(plan: AnalysisPlan, path: FilePath) -> None:
    """Write a plan file that `read_plan` turns back into an equal plan.

    The design file that the plan names is written too if it is not there. It is never replaced.

    Parameters
    ----------
    plan : AnalysisPlan
        The plan. One that was read from a file is written as it was, comments included.
    path : str or Path
        The file, which is replaced if it exists.

    See Also
    --------
    read_plan : Read such a file.
    smarterlearn.io.write_design : Write a design file.
    """
    name, path = parsed_plan(plan).design_file, as_path(path)
    contents: dict[Path, str | bytes] = {path: plan._content}
    design_file = path.parent / name
    if design_file.resolve() == path.resolve():
        raise Kind.FILE.error(f"{path} is the name of the plan's design file.", "Choose another.")
    if design_file.exists():
        if read_design(design_file) != plan.design:
            raise Kind.FILE.error(
                f"The plan names {design_file}, which holds another design.",
                "Write the plan to another folder, or replace that file with write_design.",
            )
    elif Path(name).name == name:
        contents[design_file] = design_to_toml(plan.design)
    else:
        raise Kind.FILE.error(
            f"The plan names the design {name!r}, which is not found from {path.parent}.",
            "Put it there with write_design.",
        )
    write_files(contents)


def _settings_in(content: bytes) -> dict[str, Any]:
    return parse_toml(decode_toml(content, PLAN_FILE), PLAN_FILE)


def _plain(value: object) -> Any:
    """Settings as TOML holds them: keys as text, lists for tuples, and no key that is None."""
    if isinstance(value, Mapping):
        return {str(plain(key)): _plain(item) for key, item in value.items() if item is not None}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else plain(value)


def _toml(settings: dict[str, Any]) -> str:
    def pairs(table: dict[str, Any]) -> list[str]:
        return [toml_pair(key, value) for key, value in table.items()]

    tables, lists = ("read", "column", "flow", "harms"), ("outcome", "analysis")
    lines = pairs({key: v for key, v in settings.items() if key not in (*tables, *lists)})
    for key in (key for key in tables if key in settings):
        lines += ["", f"[{key}]", *pairs(settings[key])]
    for key in lists:
        for table in settings[key]:
            lines += ["", f"[[{key}]]", *pairs(table)]
    return "\n".join([*lines, ""])
