"""Python as objects, which can be both run and printed.

Nothing here evaluates text: a step holds the objects and the arguments themselves.
"""

import keyword
import math
import operator
from collections import Counter
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from sklearn.base import clone

from smarterlearn._messages import InputError, plain

#: The length of a line of the script, which is also that of the text on screen.
WIDTH = 88
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


class Expression:
    """One step of a script. Its attributes, items, calls and sums are further steps."""

    def __init__(
        self, how: str, on: "Expression | None", what: Any, name: str | None = None
    ) -> None:
        self._how, self._on, self._what, self._name = how, on, what, name

    def __getattr__(self, attribute: str) -> "Expression":
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return Expression("attribute", self, attribute)

    def __getitem__(self, item: object) -> "Expression":
        return Expression("item", self, item)

    def __call__(self, /, *arguments: object, **settings: object) -> "Expression":
        return Expression("call", self, (arguments, settings))

    def __add__(self, other: object) -> "Expression":
        return Expression("operator", None, ("+", self, other))

    def __sub__(self, other: object) -> "Expression":
        return Expression("operator", None, ("-", self, other))

    def __rmul__(self, other: object) -> "Expression":
        return Expression("operator", None, ("*", other, self))

    #: Without this, Python would loop over the items 0, 1, 2 and so on for ever.
    __iter__ = None


def given(source: str, value: object) -> Expression:
    """An object that is at hand, and the Python that stands for it."""
    return Expression("given", None, (source, value))


def imported(module: str, alias: str) -> Expression:
    return Expression("import", None, module, alias)


def named(name: str, step: Expression) -> Expression:
    """The same step, which the script keeps in a variable."""
    return Expression(step._how, step._on, step._what, name)


def assigned(table: Expression, columns: dict[str, Expression]) -> Expression:
    """A copy of a table with some columns set."""
    if "self" not in columns:
        return table.assign(**columns)
    # `assign` has an argument of that name.
    kept = table.drop(columns=list(columns), errors="ignore")
    return pandas.concat([kept, *(step.rename(name) for name, step in columns.items())], axis=1)


pandas = imported("pandas", "pd")
sl = imported("smarterlearn", "sl")


class Evaluator:
    """Runs steps, each distinct one once, whether it succeeds or is refused."""

    def __init__(self) -> None:
        self._known: dict[str, Any] = {}
        self._refused: dict[str, InputError] = {}

    def __call__(self, step: Any) -> Any:
        if type(step) in (list, tuple):
            return type(step)(map(self, step))
        if type(step) is dict:
            return {key: self(value) for key, value in step.items()}
        if not isinstance(step, Expression):
            return step
        key = spelt_out(step)
        if key in self._refused:
            raise self._refused[key]
        if key not in self._known:
            try:
                self._known[key] = self._run(step)
            except InputError as error:
                self._refused[key] = error
                raise
        return self._known[key]

    def _run(self, step: Expression) -> Any:
        match step._how:
            case "given":
                return step._what[1]
            case "import":
                return import_module(step._what)
            case "operator":
                sign, left, right = step._what
                return _OPERATORS[sign](self(left), self(right))
            case "attribute":
                return getattr(self(step._on), step._what)
            case "item":
                return self(step._on)[self(step._what)]
        arguments, settings = self(step._what)
        function = self(step._on)
        if getattr(function, "__name__", None) == "fit":
            # `fit` changes its estimator, which is the value of every step that spells it alike.
            function = clone(function.__self__).fit
        return function(*arguments, **settings)


class _Printer:
    """Spells steps out in full, without variables."""

    def source(self, value: object) -> str:
        if isinstance(value, Expression):
            return self.reference(value)
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(self.source, value))}]"
        if isinstance(value, dict):
            pairs = (f"{self.source(k)}: {self.source(v)}" for k, v in value.items())
            return f"{{{', '.join(pairs)}}}"
        value = plain(value)
        return (
            f"float('{value}')" if isinstance(value, float) and math.isinf(value) else repr(value)
        )

    def reference(self, step: Expression) -> str:
        return _joined(self.pieces(step))

    def chain(self, step: Expression) -> list[str | list[str]]:
        return [self.reference(step)]

    def pieces(self, step: Expression) -> list[str | list[str]]:
        """The parts of an expression from left to right. A list holds a call's arguments."""
        if step._how == "operator":
            sign, left, right = step._what
            return [f"({self.source(left)} {sign} {self.source(right)})"]
        if step._on is None:
            return [step._what[0] if step._how == "given" else str(step._name)]
        before = self.chain(step._on)
        if step._how == "attribute":
            return [*before, f".{step._what}"]
        if step._how == "item":
            return [*before, f"[{self.source(step._what)}]"]
        arguments, settings = step._what
        return [*before, [*map(self.source, arguments), *map(self.setting, settings.items())]]

    def setting(self, pair: tuple[str, Any]) -> str:
        name, value = pair
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return f"{name}={self.source(value)}"
        return f"**{self.source({name: value})}"


def spelt_out(step: Expression) -> str:
    """A step without variables, which is the same text for steps that are the same."""
    if "_text" not in vars(step):
        vars(step)["_text"] = _joined(_Speller().pieces(step))
    return vars(step)["_text"]


class _Speller(_Printer):
    def reference(self, step: Expression) -> str:
        return spelt_out(step)


class _Script(_Printer):
    """Collects lines, and defines each variable before its first use."""

    def __init__(self) -> None:
        self.imports: dict[str, None] = {"import smarterlearn as sl": None}
        self.lines: list[str] = []
        self._variables: dict[str, str] = {}
        self._uses: Counter[str] = Counter()

    def reference(self, step: Expression) -> str:
        if step._how == "import":
            alias = "" if step._name == step._what else f" as {step._name}"
            self.imports[f"import {step._what}{alias}"] = None
        elif step._name is not None:
            key = spelt_out(step)
            if key not in self._variables:
                pieces = self.pieces(step)
                self._uses[step._name] += 1
                count = self._uses[step._name]
                self._variables[key] = step._name if count == 1 else f"{step._name}_{count}"
                self.lines.append(_statement([f"{self._variables[key]} = ", *pieces]))
            return self._variables[key]
        return super().reference(step)

    def chain(self, step: Expression) -> list[str | list[str]]:
        return self.pieces(step) if step._name is None else [self.reference(step)]


def _joined(pieces: Iterable[str | list[str]]) -> str:
    return "".join(p if isinstance(p, str) else f"({', '.join(p)})" for p in pieces)


def _statement(pieces: list[str | list[str]]) -> str:
    """One line if it fits, else with the longest call's arguments on a line each."""
    line, calls = _joined(pieces), [piece for piece in pieces if isinstance(piece, list)]
    if not calls or max(map(len, line.splitlines())) <= WIDTH:
        return line
    longest = max(calls, key=lambda arguments: sum(map(len, arguments)))
    broken = "(\n" + "".join(f"    {argument},\n" for argument in longest) + ")"
    return _joined(broken if piece is longest else piece for piece in pieces)


def call(start: str, *arguments: str, **settings: object) -> str:
    """A call as source code. The arguments are source already, and the settings are values."""
    return _statement([start, [*arguments, *map(_Printer().setting, settings.items())]])


def script(design: Expression, loading: str, shown: Iterable[Expression | str]) -> str:
    """A program that defines the design, loads the data, and prints each step.

    A text among `shown` starts a paragraph as its comment.
    """
    writer = _Script()
    writer.reference(design)
    writer.lines.append(loading)
    printed = set()
    for step in shown:
        if isinstance(step, str):
            writer.lines += ["", f"# {' '.join(step.split())}"]
        elif spelt_out(step) not in printed:
            printed.add(spelt_out(step))
            expression = writer.reference(step)
            writer.lines.append(_statement(["print", [expression]]))
    return "\n".join([*sorted(writer.imports), "", *writer.lines])
