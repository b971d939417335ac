"""Reading a formula's text, and refusing what would silently mean something else."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from smarterlearn._messages import InputError, Kind, listing

if TYPE_CHECKING:
    from formulaic.parser.types import Factor, Term, Token

#: Names in a formula's code that are not columns.
_RESERVED = {"np", "contr", "Treatment", "Sum", "Poly", "Helmert", "Diff", "int", "float"}
_BACKTICKED = re.compile(r"`([^`]*)`")


@dataclass(frozen=True)
class ParsedFormula:
    """A right-hand side, in formulaic's terms."""

    #: All but the offsets, in the order of the model matrix.
    terms: "tuple[Term, ...]"
    #: Terms of one factor each, which reads ``offset(...)``.
    offsets: "tuple[Term, ...]"


def syntax_tree(code: str) -> ast.expr:
    """A factor's Python, with each name in backticks written as ``Q('name')``."""
    quoted = _BACKTICKED.sub(lambda name: f"Q({name[1]!r})", code)
    return ast.parse(quoted.strip(), mode="eval").body


def quoted_name(node: ast.AST) -> str | None:
    """The column in a node that reads ``Q('name')``."""
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args):
        return None
    return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None


def columns_in(tree: ast.AST) -> list[str]:
    """The columns that some code reads."""
    nodes = list(ast.walk(tree))
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    bare = [n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions]
    quoted = [name for name in map(quoted_name, nodes) if name is not None]
    return [*(name for name in bare if name not in _RESERVED), *quoted]


def is_code(factor: "Factor") -> bool:
    """Whether a factor is Python, and not a bare column or a number."""
    return bool(factor.eval_method.value == "python")


def names_in(factor: "Factor") -> list[str]:
    """The columns that one factor reads. formulaic's own list misses those inside center()."""
    if is_code(factor):
        return list(_names_in_code(factor.expr))
    return [factor.expr] if factor.eval_method.value == "lookup" else []


@lru_cache(maxsize=256)
def _names_in_code(code: str) -> tuple[str, ...]:
    return tuple(columns_in(syntax_tree(code)))


@lru_cache(maxsize=128)
def parse(text: str, title: str) -> ParsedFormula:
    """Read a right-hand side. Parsing costs more than a small fit, so the result is kept."""
    import formulaic
    from formulaic.parser.algos.tokenize import tokenize

    subject = f"{title}, {text!r},"
    try:
        tokens = list(tokenize(text))
        _refuse_lookalikes(tokens, subject)
        formula: Any = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise Kind.FORMULA.error(
            f"{subject} cannot be read: {str(error).splitlines()[0]}",
            "Put backticks around column names that have spaces or signs.",
        ) from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise Kind.FORMULA.error(f"{subject} must be a right-hand side only.", "Drop the 'y ~'.")
    _refuse_lost_powers(text, tokens, subject)
    for factor in (f for term in formula for f in term.factors if is_code(f)):
        _refuse_exclusive_or(factor.expr, subject)
    offsets = tuple(term for term in formula if _is_offset(term, subject))
    codes = (token.token for token in tokens if token.kind.value == "python")
    if len({ast.dump(syntax_tree(code)) for code in codes if _offset_calls(code)}) > len(offsets):
        raise Kind.FORMULA.error(
            f"{subject} subtracts an offset, which only takes it out of the formula.",
            "Put the sign inside, as in '+ offset(-x)'.",
        )
    return ParsedFormula(tuple(term for term in formula if term not in offsets), offsets)


def _offset_calls(code: str) -> int:
    calls = (node for node in ast.walk(syntax_tree(code)) if isinstance(node, ast.Call))
    return sum(getattr(call.func, "id", "") == "offset" for call in calls)


def _is_offset(term: "Term", subject: str) -> bool:
    calls = sum(_offset_calls(factor.expr) for factor in term.factors if is_code(factor))
    if calls == len(term.factors) == 1:
        call = syntax_tree(term.factors[0].expr)
        whole = isinstance(call, ast.Call) and getattr(call.func, "id", "") == "offset"
        if whole and isinstance(call, ast.Call) and len(call.args) == 1 and not call.keywords:
            return True
    if calls:
        raise Kind.FORMULA.error(
            f"{subject} has {str(term)!r}, but an offset is a term of its own, with one argument.",
            "Write it as in 'A1 + offset(log(weeks))'.",
        )
    return False


def _refuse_lookalikes(tokens: "list[Token]", subject: str) -> None:
    """formulaic takes two backticked names in one factor as one if only their signs differ."""
    for token in (token for token in tokens if token.kind.value == "python"):
        spellings: dict[str, set[str]] = {}
        for name in _BACKTICKED.findall(token.token):
            spellings.setdefault(re.sub(r"\W", "_", name), set()).add(name)
        for names in (sorted(names) for names in spellings.values() if len(names) > 1):
            raise Kind.FORMULA.error(
                f"{subject} has {listing(names)} in one term, where they cannot be told apart.",
                f"Write Q({names[0]!r}) in place of the backticks, or rename a column.",
            )


def _power_error(subject: str, written: str, base: str, power: str) -> InputError:
    return Kind.FORMULA.error(
        f"{subject} has {written!r}, which a formula reads as no power at all: there, '^', '**', "
        "'*' and ':' cross different terms.",
        f"For a power write 'I({base}**{power})'.",
    )


def _written(token: "Token") -> str:
    plain = token.kind.value != "name" or token.token.isidentifier()
    return str(token.token if plain else f"`{token.token}`")


def _refuse_lost_powers(text: str, tokens: "list[Token]", subject: str) -> None:
    """Refuse one term crossed with itself, as in ``x^2``, ``(x - 1)**2`` or ``x * x``."""
    import formulaic

    opened: list[int] = []
    start = 0  # Where the latest operand began.
    crossed: list[tuple[str, str]] = []
    for i, token in enumerate(tokens):
        kind, before = token.kind.value, tokens[i - 1].token if i else ""
        if kind in ("name", "python"):
            start = i
            crossed = [(sign or before, name) for sign, name in crossed]
            if before not in ("*", ":"):
                crossed = []
            crossed = [(sign, name) for sign, name in crossed if sign == before]
            if (before, token.token) in crossed:
                name = _written(token)
                raise _power_error(subject, f"{name}{before}{name}", name, "2")
            crossed.append(("", token.token))
        elif kind == "context":
            crossed = []
            if token.token in "([":
                opened.append(i)
            else:
                start = opened.pop()
        elif kind == "operator" and token.token in ("^", "**"):
            base = _written(tokens[start])
            if start < i - 1:
                base = text[tokens[start].source_start : tokens[i - 1].source_end + 1]
            power = next(t.token for t in tokens[i + 1 :] if t.kind.value != "context")
            terms: Any = formulaic.Formula(base)
            if power != "1" and sum(term.degree > 0 for term in terms) < 2:
                raise _power_error(subject, f"{base}{token.token}{power}", base, power)


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
    inverted = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert)
    return inverted or isinstance(node, ast.Compare | ast.Call)


def _refuse_exclusive_or(code: str, subject: str) -> None:
    """Refuse R's ``I(x^2)``. Between two conditions, ``^`` is taken as meant."""
    for node in ast.walk(syntax_tree(code)):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
            continue
        if not (_is_condition(node.left) and _is_condition(node.right)):
            raise Kind.FORMULA.error(
                f"{subject} has {code!r}, but inside a function '^' is Python's exclusive or.",
                "For a power write '**', as in 'I(x**2)'.",
            )
