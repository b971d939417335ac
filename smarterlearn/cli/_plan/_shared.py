"""The options that every planning command takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias, TypeVar

from cyclopts import Parameter

from smarterlearn.cli._options import SEVERAL
from smarterlearn.cli._terminal import option_error

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign
    from smarterlearn._types import Label
    from smarterlearn.planning import Result

#: One rate for all, a rate for each first treatment, or none.
ResponseRates: TypeAlias = "float | dict[Label, float] | None"
ResultT = TypeVar("ResultT")
#: The power that is aimed for unless --power says otherwise: the convention for trials.
DEFAULT_POWER = 0.8


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class PlanningOptions:
    """The trial that is being planned, and where the answer goes.

    Parameters
    ----------
    design
        The design file. By default two arms, whose non-responders are randomized between two more.
    response_rate
        The chance of response: one number, or one for each first treatment in the design's order.
    response_value
        The value of the response column that the rates are for. By default 1.
    json
        Write the result to this JSON file too.
    """

    design: Path | None = None
    response_rate: Annotated[list[float] | None, SEVERAL] = None
    response_value: str | None = None
    json: Path | None = None

    def read(self, *outputs: Path | None) -> tuple["SMARTDesign", ResponseRates]:
        """The design and its response rates, once the outputs are known to be writable."""
        from smarterlearn import SMARTDesign
        from smarterlearn.io import check_targets, read_design

        check_targets(filter(None, [self.json, *outputs]), filter(None, [self.design]))
        if self.design is None:
            design = SMARTDesign.nonresponders_rerandomized()
        else:
            design = read_design(self.design)
        return design, response_rates(design, self.response_rate)

    def solver(self, function: Callable[..., ResultT]) -> Callable[..., ResultT]:
        """A planning function, given the design and its response rates."""
        return partial(function, *self.read(), response_value=self.response_value)

    def show(self, result: "Result", files: dict[Path, str] | None = None) -> None:
        """Print the result, and write its JSON and any other `files`."""
        from smarterlearn.io import json_text, write_files

        files = dict(files or {})
        if self.json:
            files[self.json] = json_text(result.to_dict())
        write_files(files)
        print(result)
        for path in files:
            print(f"Wrote {path}")


DEFAULT_PLANNING = PlanningOptions()


def response_rates(design: "SMARTDesign", rates: list[float] | None) -> ResponseRates:
    """The rates as the planning functions take them."""
    from smarterlearn.trial import structure

    if not rates:
        return None
    if len(rates) == 1:
        return rates[0]
    options = structure.labels(design.stages[0])
    if len(rates) != len(options):
        raise option_error(
            f"--response-rate takes one number, or one for each of {', '.join(map(str, options))}."
        )
    return dict(zip(options, rates, strict=True))
