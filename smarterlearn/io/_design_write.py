"""A design as the TOML that a person would write."""

import json
from typing import Any

from smarterlearn.io._design_read import FORMAT_VERSION
from smarterlearn.io._disk import FilePath, write_files
from smarterlearn.trial import Branch, SMARTDesign, Stage, check_design, structure


def write_design(design: SMARTDesign, path: FilePath) -> None:
    """Write a design file that `read_design` turns back into an equal design.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    path : str or Path
        The file, which is replaced if it exists.
    """
    write_files({path: design_to_toml(design)})


def design_to_toml(design: SMARTDesign) -> str:
    """Return the text of a design's file.

    Parameters
    ----------
    design : SMARTDesign
        The trial. Labels keep their types, and options and histories their order.

    Examples
    --------
    >>> from smarterlearn import SMARTDesign
    >>> print(design_to_toml(SMARTDesign.nonresponders_rerandomized(["CBT", "drug"], start=8)))
    version = 1
    <BLANKLINE>
    [[stage]]
    treatment = "A1"
    options = ["CBT", "drug"]
    <BLANKLINE>
    [[stage]]
    treatment = "A2"
    start = 8
    given = "R"
    histories = [
      { when = 0, options = [1, -1] },
      { when = 1, options = [] },
    ]
    """
    lines = _pairs(version=FORMAT_VERSION, cluster=check_design(design).cluster)
    for stage in design.stages:
        lines += ["", "[[stage]]", *_stage(stage)]
    return "\n".join([*lines, ""])


def _stage(stage: Stage) -> list[str]:
    by_history = isinstance(stage.start, dict)
    lines = _pairs(treatment=stage.treatment)
    if stage.given is None:
        lines += _choices(structure.branches(stage)[0])
    lines += _pairs(
        covariates=stage.covariates or None,
        start=None if by_history else stage.start,
        enrichment=stage.enrichment,
        probability=stage.probability,
        observational=stage.observational or None,
        given=stage.given,
    )
    if stage.given is None:
        return lines
    lines.append("histories = [")
    for branch in structure.branches(stage):
        when = branch.history if isinstance(stage.given, tuple) else branch.history[0]
        start = _pairs(start=branch.start if by_history else None)
        lines.append(f"  {{ {', '.join([f'when = {_value(when)}', *_choices(branch), *start])} }},")
    return [*lines, "]"]


def _choices(branch: Branch) -> list[str]:
    equal = all(p == 1 / len(branch.labels) for p in branch.probabilities)
    return _pairs(options=branch.labels, probabilities=None if equal else branch.probabilities)


def _pairs(**values: Any) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in values.items() if value is not None]


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    # JSON spells numbers, booleans and strings as TOML does, except that TOML escapes DEL.
    text = json.dumps("" if value is None else value, ensure_ascii=False, default=float)
    return text.replace("\x7f", "\\u007f")
