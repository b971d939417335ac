"""Which names in a formula's code are columns, and keeping each spelt as the user wrote it."""

import ast
import re
import unicodedata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from formulaic.parser.types import Factor, Term

#: Text in quotes, a name in backticks, or a bare word.
_PIECE = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`(?P<quoted>[^`]*)`|[\w\x80-\U0010ffff]+"""
)
_STAND_IN = re.compile(r"_quoted_(\d+)_")
#: These are no columns where ``C()`` expects a contrast.
_CONTRASTS = {"contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"}
#: These are no columns where a call expects a type, as in ``x.astype(int)``.
_TYPES = {"int", "float"}
_METHODS_OF_A_TYPE = {"astype", "apply", "map"}


def _name_to_quote(piece: re.Match[str]) -> str | None:
    """The name in a piece of code, if it is in backticks or Python would spell it otherwise."""
    if piece["quoted"] is not None or piece["text"] or piece[0].isspace():
        return piece["quoted"]
    return None if unicodedata.normalize("NFKC", piece[0]) == piece[0] else piece[0]


def syntax_tree(code: str) -> ast.expr:
    """A factor's Python, with each name that needs quoting written as ``Q('name')``."""

    def quoted(piece: re.Match[str]) -> str:
        name = _name_to_quote(piece)
        return piece[0] if name is None else f" Q({name!r})"

    return ast.parse(_PIECE.sub(quoted, code).strip(), mode="eval").body


def quoted_name(node: ast.AST) -> str | None:
    """The column in a node that reads ``Q('name')``."""
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args):
        return None
    return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None


def builtin_nodes(tree: ast.AST) -> list[ast.Name]:
    """The names that stand for a function, numpy, a contrast or a type.

    A name's place decides, so that ``C(C)`` and ``C(Treatment, Treatment(1))`` both read a column.
    """
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    found = [call.func for call in calls if isinstance(call.func, ast.Name)]
    # numpy's functions need an argument, so ``np.mean()`` is the mean of a column named np.
    methods = [call.func for call in calls if not call.args]
    for node in nodes:
        if isinstance(node, ast.Attribute) and node not in methods:
            found += _among([node.value], {"np"})
    for call in calls:
        keywords = {keyword.arg: [keyword.value] for keyword in call.keywords}
        if getattr(call.func, "id", "") == "C":
            for contrast in [*call.args[1:2], *keywords.get("contrasts", [])]:
                found += _among([_leftmost(contrast)], _CONTRASTS)
        found += _among(keywords.get("dtype", []), _TYPES)
        method = getattr(call.func, "attr", "")
        if method in _METHODS_OF_A_TYPE:
            found += _among(call.args[:1], _TYPES)
        elif method in ("array", "asarray"):
            found += _among(call.args[1:2], _TYPES)
    return found


def _among(nodes: list[ast.expr], names: set[str]) -> list[ast.Name]:
    return [node for node in nodes if isinstance(node, ast.Name) and node.id in names]


def _leftmost(node: ast.expr) -> ast.expr:
    """What a chain such as ``contr.treatment(base=1)`` starts from."""
    while isinstance(node, ast.Call | ast.Attribute):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node


def columns_in(tree: ast.AST) -> list[str]:
    """The columns that some code reads."""
    nodes, builtin = list(ast.walk(tree)), builtin_nodes(tree)
    bare = [node.id for node in nodes if isinstance(node, ast.Name) and node not in builtin]
    return [*bare, *(name for name in map(quoted_name, nodes) if name is not None)]


def is_code(factor: "Factor") -> bool:
    """Whether a factor is Python, and not a bare column or a number."""
    return bool(factor.eval_method.value == "python")


def terms_of(text: str, *, as_listed: bool = False) -> "list[Term] | None":
    """formulaic's terms, with main effects first unless `as_listed`; None if there are two sides.

    formulaic passes code through Python's parser, which turns a micro sign into a Greek mu, and
    puts backticks back by replacing text. So such names are parsed under stand-ins.
    """
    import formulaic
    from formulaic.parser.types import Factor, Term

    text, names = _with_stand_ins(text)
    formula: Any = formulaic.Formula(text, _ordering="none" if as_listed else "degree")
    if not isinstance(formula, formulaic.SimpleFormula):
        return None

    def restored(factor: "Factor") -> "Factor":
        if not (names and is_code(factor)):
            return factor
        code = _STAND_IN.sub(lambda found: f"`{names[int(found[1])]}`", factor.expr)
        return Factor(code, eval_method="python")

    return [Term([restored(factor) for factor in term.factors]) for term in formula]


def _with_stand_ins(text: str) -> tuple[str, list[str]]:
    """The formula with plain identifiers for the names in its code that need backticks."""
    from formulaic.parser.algos.tokenize import tokenize

    names: list[str] = []

    def stand_in(piece: re.Match[str]) -> str:
        name = _name_to_quote(piece)
        if name is None:
            return piece[0]
        if name not in names:
            names.append(name)
        return f"_quoted_{names.index(name)}_"

    for token in reversed(list(tokenize(text))):
        if token.kind is token.Kind.PYTHON:
            start = text.index(token.token, token.source_start or 0)
            code = _PIECE.sub(stand_in, token.token).strip()
            text = text[:start] + code + text[start + len(token.token) :]
    return text, names
