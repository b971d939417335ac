"""A design as the TOML that a person would write."""

from collections.abc import Mapping, Sequence

from smarterlearn._types import Column
from smarterlearn.io._disk import FilePath, write_files
from smarterlearn.io._toml._design_read import FORMAT_VERSION
from smarterlearn.io._toml._write import toml_pairs
from smarterlearn.trial import Branch, SMARTDesign, Stage, check_design, structure


def write_design(design: SMARTDesign, path: FilePath) -> None:
    """Write a design file that `read_design` turns back into an equal design.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    path : str or Path
        The file, which is replaced if it exists.

    See Also
    --------
    design_to_toml : The same file as text.
    """
    write_files({path: design_to_toml(design)})


def design_to_toml(design: SMARTDesign) -> str:
    """Return the text of a design's file.

    Parameters
    ----------
    design : SMARTDesign
        The trial. Labels keep their types, and options and histories their order.

    See Also
    --------
    write_design : The same to a file.
    design_from_toml : Read such a text.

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
    return commented_design(structure.declared(check_design(design)), {})


def commented_design(design: SMARTDesign, comments: Mapping[Column | None, Sequence[str]]) -> str:
    """A design's file, with comment lines at its top (under None) and in stages (by treatment)."""
    lines = [*comments.get(None, ()), *toml_pairs(version=FORMAT_VERSION)]
    lines += toml_pairs(cluster=design.cluster, intercurrent=design.intercurrent)
    for stage in design.stages:
        lines += ["", "[[stage]]", *comments.get(stage.treatment, ()), *_stage(stage)]
    return "\n".join([*lines, ""])


def _stage(stage: Stage) -> list[str]:
    by_history = isinstance(stage.start, dict)
    lines = toml_pairs(treatment=stage.treatment)
    if stage.given is None:
        lines += _choices(structure.branches(stage)[0])
    lines += toml_pairs(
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
        history = ["" if value is None else value for value in branch.history]
        pairs = toml_pairs(when=history if isinstance(stage.given, tuple) else history[0])
        pairs += _choices(branch)
        if by_history:
            pairs += toml_pairs(start=branch.start)
        lines.append(f"  {{ {', '.join(pairs)} }},")
    return [*lines, "]"]


def _choices(branch: Branch) -> list[str]:
    equal = all(p == 1 / len(branch.labels) for p in branch.probabilities)
    return toml_pairs(options=branch.labels, probabilities=None if equal else branch.probabilities)
