"""Reading a formula's text, and refusing what would silently mean something else."""

import ast
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from smarterlearn._messages import InputError, Kind
from smarterlearn._models._formulas._names import (
    builtin_nodes,
    columns_in,
    is_code,
    syntax_tree,
    terms_of,
)

if TYPE_CHECKING:
    from formulaic.parser.types import Factor, Term, Token


@dataclass(frozen=True)
class ParsedFormula:
    """A right-hand side, in formulaic's terms."""

    #: All but the offsets, in the order of the model matrix.
    terms: "tuple[Term, ...]"
    #: Terms of one factor each, which reads ``offset(...)``.
    offsets: "tuple[Term, ...]"
    #: The columns that share their name with a function or a contrast that the formula uses.
    namesakes: frozenset[str]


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
        formula = terms_of(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise Kind.FORMULA.error(
            f"{subject} cannot be read: {str(error).splitlines()[0]}",
            "Put backticks around column names that have spaces or signs.",
        ) from None
    if formula is None:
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
    terms = tuple(term for term in formula if term not in offsets)
    return ParsedFormula(terms, offsets, _namesakes(formula))


def _namesakes(terms: "list[Term]") -> frozenset[str]:
    factors = [factor for term in terms for factor in term.factors]
    trees = [syntax_tree(factor.expr) for factor in factors if is_code(factor)]
    builtin = {node.id for tree in trees for node in builtin_nodes(tree)}
    return frozenset(name for factor in factors for name in names_in(factor) if name in builtin)


@lru_cache(maxsize=128)
def _listed_terms(text: str) -> "tuple[Term, ...]":
    return tuple(terms_of(text, as_listed=True) or ())


def listed_factors(text: str) -> list[set[str]]:
    """The factors of each term, in the order of the text."""
    return [{factor.expr for factor in term.factors} for term in _listed_terms(text)]


def terms_within(text: str, names: Collection[str]) -> str:
    """The formula without the terms that read any other column."""
    kept = [
        ":".join(map(_factor_text, term.factors))
        for term in _listed_terms(text)
        if all(name in names for factor in term.factors for name in names_in(factor))
    ]
    if not kept:
        return "1"
    return " + ".join(kept if "1" in kept else ["0", *kept])


def _factor_text(factor: "Factor") -> str:
    """A factor as a formula must spell it. Without braces, ``x - 1`` would read as two terms."""
    if not is_code(factor):
        return f"`{factor.expr}`" if factor.eval_method.value == "lookup" else str(factor.expr)
    return str(factor.expr) if "}" in factor.expr else f"{{{factor.expr}}}"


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
            terms = terms_of(base) or []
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
