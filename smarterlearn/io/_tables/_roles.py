"""The columns that a design or a caller names: what each is for, and where the table has it."""

from collections.abc import Sequence
from typing import Any

from smarterlearn._messages import Argument, Kind, listing, suggestion
from smarterlearn._types import Column, Label
from smarterlearn.io._tables._cells import loose, spelling
from smarterlearn.io._tables._convert import ColumnRole
from smarterlearn.trial import SMARTDesign, check_design, structure

PARTICIPANT = ColumnRole("identifier", coded=False)
VISIT = ColumnRole("visit", categorical=True)


def column_roles(
    design: SMARTDesign | None, outcomes: Sequence[Column], covariates: Sequence[Column]
) -> dict[Column, ColumnRole]:
    """One role for each column: the design's labels come first, then numbers, then covariates."""
    roles: dict[Column | None, ColumnRole] = {}
    labels: dict[Column, list[Label]] = {}
    for stage in () if design is None else check_design(design).stages:
        roles |= dict.fromkeys(stage.covariates, ColumnRole("covariate"))
        roles |= {
            stage.probability: ColumnRole("number"),
            stage.enrichment: ColumnRole("label", (False, True)),
        }
        for branch in structure.branches(stage):
            labels.setdefault(stage.treatment, []).extend(branch.labels)
            for column, value in zip(structure.tailoring(stage), branch.history, strict=True):
                labels.setdefault(column, []).extend([] if value is None else [value])
    for column in covariates:
        if column not in roles or roles[column].kind == "covariate":
            roles[column] = ColumnRole("covariate", categorical=True)
    roles |= dict.fromkeys(outcomes, ColumnRole("number"))
    roles |= {c: ColumnRole("label", tuple(dict.fromkeys(values))) for c, values in labels.items()}
    roles[None if design is None else design.cluster] = ColumnRole("identifier")
    roles.setdefault(None if design is None else design.intercurrent, ColumnRole("text"))
    return {column: role for column, role in roles.items() if column is not None}


def rename(found: Sequence[object], wanted: Sequence[Column]) -> list[Any]:
    """The file's column names, with each wanted one spelt as it was asked for."""
    names, settled = list(found), set()
    for key in (str, spelling, loose):
        keys = [key(name) for name in found]
        for column in wanted:
            if column in settled:
                continue
            target = key(column)
            places = [j for j, k in enumerate(keys) if k == target and names[j] not in settled]
            if len(places) > 1:
                raise Kind.LAYOUT.error(
                    f"The columns {listing([found[j] for j in places])} could each be {column!r}.",
                    "Rename all but one of them.",
                    column=column,
                )
            if places:
                names[places[0]] = column
                settled.add(column)
    return names


def check_keys(
    names: list[Any],
    participant: Column | None,
    visit: Column | None,
    visits: Sequence[object] | None,
) -> None:
    """Require the columns that say whose row it is, and from which visit."""
    for setting, column in (("participant", participant), ("visit", visit)):
        if column is not None and column not in names:
            raise Kind.NO_COLUMN.error(
                Argument(setting, column)
                + f" is not a column. The columns are {listing(names, 12)}.",
                suggestion(column, names),
                column=column,
            )
    if (visit is None and visits is not None) or (
        visit is not None and participant in (None, visit)
    ):
        raise Kind.ARGUMENT.error(
            "A file with a row per visit needs two columns: "
            + Argument("participant", ...)
            + " and "
            + Argument("visit", ...)
            + "."
        )


def find_repeated(
    names: list[Any], roles: dict[Column, ColumnRole], outcomes: Sequence[Column]
) -> tuple[Column, ...]:
    """The columns measured at each visit: outcomes, and those asked for as NAME_VISIT."""
    repeated = [column for column in outcomes if column in names]
    for column in [column for column in roles if column not in names]:
        stems = [name for name in names if loose(column).startswith(f"{loose(name)} ")]
        if stems:
            stem = max(stems, key=lambda name: len(str(name)))
            repeated.append(stem)
            roles.setdefault(stem, roles[column])
    if not repeated:
        raise Kind.ARGUMENT.error(
            "A file with a row per visit needs the name of an outcome that is measured at each "
            "visit (" + Argument("outcomes", ...) + f"). Its columns are {listing(names, 20)}.",
            suggestion(outcomes[0], names) if outcomes else "",
        )
    return tuple(dict.fromkeys(repeated))
