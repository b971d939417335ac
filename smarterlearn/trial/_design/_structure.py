"""What the other packages may ask of a design, its stages and a regime.

These are functions, not attributes, so that they stay out of the classes' public interface.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smarterlearn._messages import Argument, ByFrontEnd, Kind, Phrase, listing, suggestion
from smarterlearn._types import Column, Label
from smarterlearn.trial._design import _tree
from smarterlearn.trial._design._design import SMARTDesign
from smarterlearn.trial._design._regime import Regime
from smarterlearn.trial._design._stage import Branch, Stage


def branches(stage: Stage) -> tuple[Branch, ...]:
    """One branch per history, in the order written; a single one without `given`."""
    return stage._branches


def labels(stage: Stage) -> tuple[Label, ...]:
    """Every label that is randomized under some history. Treatment codes index this."""
    return stage._labels


def tailoring(stage: Stage) -> tuple[Column, ...]:
    """The tailoring columns, always as a tuple."""
    return stage._tailoring


def describe(stage: Stage, branch: Branch) -> str:
    """A history in words, such as "A1 = 1, R = 0"."""
    return stage._describe(branch)


def key(stage: Stage, history: object) -> Any:
    """A history as the stage's `options` are keyed."""
    return stage._key(history)


def settings(stage: Stage) -> dict[str, Any]:
    """The keyword arguments that rebuild a stage."""
    return stage._settings()


def replaced(design: SMARTDesign, **changes: Any) -> SMARTDesign:
    """A copy of a design with other `stages`, `cluster` or `intercurrent`, and the rest kept."""
    return replace(design, **changes)


def declared(design: SMARTDesign) -> SMARTDesign:
    """A `Trial`'s design as the user wrote it, without the histories of intercurrent events.

    Those come after the declared histories, which so have the same codes in both designs.
    """
    return design._declared


def reason(stage: Stage, branch: Branch) -> Label | None:
    """The intercurrent event that stopped the people of a history, if it is such a history."""
    return stage._reason(branch)


def observational(design: SMARTDesign) -> tuple[Column, ...]:
    """The treatment columns of the stages at which treatment was chosen, not randomized."""
    return tuple(s.treatment for s in design.stages if s.observational and s._labels)


def observational_note(design: SMARTDesign) -> str:
    """What a summary or a report says of the observational stages; empty if there are none."""
    chosen = observational(design)
    if not chosen:
        return ""
    verb, its = ("was", "its") if len(chosen) == 1 else ("were", "their")
    return (
        f"Observational: {' and '.join(map(str, chosen))} {verb} chosen, not randomized. The "
        f"results assume that {its} recorded history holds every confounder."
    )


def require_randomized(design: SMARTDesign, user: str) -> None:
    """Refuse a design with an observational stage for `user`, such as "Planning"."""
    chosen = observational(design)
    if chosen:
        raise Kind.UNSUPPORTED.error(
            f"{user} needs known assignment probabilities, but stage {chosen[0]!r} is "
            "observational.",
            "Use a design in which that stage is randomized, with its probabilities.",
            column=chosen[0],
        )


def is_constant(regime: Regime) -> bool:
    """Whether the choices depend on nothing but the design's tailoring columns."""
    return regime._is_constant


def choice(regime: Regime, stage: Stage, branch: Branch) -> Label | None:
    """What a constant rule picks for one history; None where it says nothing."""
    return regime._choice(stage, branch)


def named_regimes(design: SMARTDesign, regimes: object = None) -> dict[str, Regime]:
    """Check regimes, or names of embedded ones, and key them by their names in results."""
    if regimes is None:
        return {str(regime.name): regime for regime in design._embedded}
    if isinstance(regimes, Regime | str | Mapping) or not isinstance(regimes, Iterable):
        regimes = [regimes]
    named: dict[str, Regime] = {}
    for number, regime in enumerate(regimes):
        if hasattr(regime, "fit"):
            regime = Regime(regime)
        if not isinstance(regime, Regime):
            embedded = named_regimes(design)
            if not isinstance(regime, str) or regime not in embedded:
                fault = ByFrontEnd(
                    "is neither a Regime nor the name of an embedded one",
                    elsewhere="is not one of the design's regimes",
                )
                problem = Phrase("{!r} {}: {}.", regime, fault, listing(embedded))
                raise Kind.REGIME.error(problem, suggestion(regime, embedded))
            regime = embedded[regime]
        name = _tree.result_name(design._declared.stages, regime, number)
        if name in named:
            raise Kind.REGIME.error(
                f"Two regimes are named {name!r}.", "Drop one, or give it a name=."
            )
        named[name] = regime
    if not named:
        problem = Phrase("{} is empty.", Argument("regimes"))
        raise Kind.ARGUMENT.error(problem, "List some, or pass None for the embedded ones.")
    return named


def span(design: SMARTDesign, regimes: Sequence[Regime]) -> NDArray[np.float64] | None:
    """Columns that span these regimes' true values, of shape (n_regimes, n_paths); None if unknown.

    A regime's value is a sum over the treatment paths that it agrees with, so regimes that share
    paths obey linear constraints. The global test takes its rank from them.
    """
    if not all(regime._is_constant for regime in regimes):
        return None
    stages = design._declared.stages
    if next(itertools.islice(_tree.paths(stages), _tree.MAX_REGIMES, None), None):
        return None
    return _tree.incidence(stages, regimes)


def position(design: SMARTDesign, treatment: object, role: str = "stage") -> int:
    """The index of the stage that the argument `role` names by its treatment column."""
    return design._position(treatment, role)


def columns(design: SMARTDesign) -> tuple[Column, ...]:
    """Every column that the design names."""
    named = [design.cluster]
    for s in design._declared.stages:
        named += [*s._tailoring, *s.covariates, s.treatment, s.enrichment, s.probability]
    named.append(design.intercurrent)
    return tuple(column for column in dict.fromkeys(named) if column is not None)


def history_columns(design: SMARTDesign, k: int) -> tuple[Column, ...]:
    """The columns that are known when decision `k` is made, in time order."""
    named: list[Column] = []
    for stage in design.stages[: k + 1]:
        named += [*stage._tailoring, *stage.covariates, stage.treatment]
    return tuple(dict.fromkeys(named[:-1]))


def check_known(design: SMARTDesign, used: Iterable[Column], k: int, user: str) -> None:
    """Refuse columns that are not part of the history at decision `k`."""
    known, treatment = history_columns(design, k), design.stages[k].treatment
    everything = (*history_columns(design, len(design.stages) - 1), design.stages[-1].treatment)
    for column in (column for column in used if column not in known):
        if column in everything:
            raise Kind.LEAKAGE.error(
                f"{user} uses {column!r}, which is not yet known when {treatment!r} is assigned.",
                f"Take it out; known by then: {listing(known, 20) or 'nothing'}.",
                column=column,
            )
        raise Kind.NO_COLUMN.error(
            f"{user} uses {column!r}, which the design does not mention.",
            "Add it to the covariates of the stage before which it was measured."
            + suggestion(column, known),
            column=column,
        )
