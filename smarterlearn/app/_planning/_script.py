"""The Python that repeats the page's calculations. Names enter it only as quoted literals."""

import ast
from collections.abc import Iterable

from smarterlearn.app._planning._setup import TrialSetup

_WIDTH, _INDENT = 80, "    "


def script(setup: TrialSetup, parts: Iterable[Iterable[str]], *, monitored: bool) -> str:
    """A program that builds the design, then runs each part's statements.

    `monitored` says whether any of them has interim looks.
    """
    design = setup.design
    columns = {"cluster": design.cluster, "intercurrent": design.intercurrent}
    settings = "".join(f", {role}={name!r}" for role, name in columns.items() if name is not None)
    opening = [
        f"design = SMARTDesign({list(design.stages)!r}{settings})",
        f"response_rates = {setup.response_rates!r}",
    ]
    blocks = ["\n".join(map(_lay_out, statements)) for statements in (opening, *parts)]
    modules = "monitoring, planning" if monitored else "planning"
    imports = f"from smarterlearn import SMARTDesign, Stage, {modules}"
    if monitored:
        imports = f"import math\n\n{imports}"
    return "\n\n".join([imports, *blocks]) + "\n"


def _lay_out(statement: str) -> str:
    """A statement, broken into lines that fit the page."""
    (node,) = ast.parse(statement).body
    assert isinstance(node, ast.Assign | ast.Expr)
    target = f"{ast.unparse(node.targets[0])} = " if isinstance(node, ast.Assign) else ""
    return _lines(target, node.value, "")


def _lines(prefix: str, node: ast.expr, indent: str) -> str:
    """An expression on one line if it fits, else with one item on each."""
    flat = f"{indent}{prefix}{ast.unparse(node)}"
    if len(flat) < _WIDTH or not isinstance(node, ast.Call | ast.Dict | ast.List):
        return flat
    if isinstance(node, ast.Call):
        opening, closing = f"{ast.unparse(node.func)}(", ")"
        items = [("", value) for value in node.args]
        items += [(f"{keyword.arg}=", keyword.value) for keyword in node.keywords]
    elif isinstance(node, ast.Dict):
        opening, closing = "{", "}"
        pairs = zip(node.keys, node.values, strict=True)
        items = [(f"{ast.unparse(key)}: ", value) for key, value in pairs if key is not None]
    else:
        opening, closing, items = "[", "]", [("", value) for value in node.elts]
    body = "".join(f"{_lines(*item, indent + _INDENT)},\n" for item in items)
    return f"{indent}{prefix}{opening}\n{body}{indent}{closing}"
