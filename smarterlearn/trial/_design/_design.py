"""The one description of a trial that everything else follows from."""

import html
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from smarterlearn._messages import (
    Argument,
    Kind,
    Phrase,
    counted,
    inside_sklearn,
    listing,
    suggestion,
)
from smarterlearn._types import Column
from smarterlearn.trial._design import _tree
from smarterlearn.trial._design._regime import Regime
from smarterlearn.trial._design._stage import Options, Stage, column_name

#: A convention: a printed design shows about two screens of its tree.
_MAX_TREE_LINES = 80


@dataclass(frozen=True, init=False, repr=False)
class SMARTDesign:
    """A sequential multiple assignment randomized trial, stage by stage.

    A design is immutable and compares by value. The order in which options and histories are
    written decides names, signs and ties, so it counts for equality.

    Parameters
    ----------
    stages : list of Stage
        The decision points, in time order.
    cluster : str, optional
        The column that names each person's cluster, if clusters were randomized.
    intercurrent : str, optional
        A column of reasons, such as "Died" or "Declined", that is blank for most people. Someone
        with a reason, whose response or due treatment is blank, has no choice from there on and
        counts for every regime that matches their earlier treatments. A blank without a reason
        marks a dropout. Words such as "none" and "completed" are no reasons.

    See Also
    --------
    Stage : One decision point.
    Regime : A rule for each decision.
    smarterlearn.io.read_design : Read a design from its file.
    smarterlearn.io.draft_design : Draft a design from a trial's data.

    Examples
    --------
    >>> design = SMARTDesign(
    ...     [Stage("A1", [1, -1]), Stage("A2", {0: [1, -1], 1: None}, given="R")]
    ... )
    >>> [regime.name for regime in design.embedded_regimes()]
    ['(1, 1)', '(1, -1)', '(-1, 1)', '(-1, -1)']
    """

    stages: tuple[Stage, ...]
    cluster: Column | None
    intercurrent: Column | None = None

    def __init__(
        self,
        stages: Iterable[Stage],
        *,
        cluster: Column | None = None,
        intercurrent: Column | None = None,
    ) -> None:
        listed = tuple(stages) if isinstance(stages, Iterable) else ()
        if not listed or not all(isinstance(stage, Stage) for stage in listed):
            raise Kind.DESIGN.error(f"stages must be a list of Stage objects, but is {stages!r}.")
        vars(self)["stages"] = listed
        for role, column in (("cluster", cluster), ("intercurrent", intercurrent)):
            vars(self)[role] = None if column is None else column_name(role, column)
        if not any(stage._labels for stage in listed):
            raise Kind.DESIGN.error(
                "No stage randomizes anyone.", "Give some stage two or more options."
            )
        if listed[0].enrichment is not None:
            raise Kind.DESIGN.error(
                f"The first stage has enrichment={listed[0].enrichment!r}, but people can only "
                "join late at a later stage.",
                "Move it to the stage at which they joined.",
            )
        _check_roles(self)
        _check_starts(listed)
        _tree.check_reachable(listed)

    @classmethod
    def everyone_rerandomized(
        cls, first: Options = (1, -1), second: Options = (1, -1), **settings: Any
    ) -> Self:
        """Two stages, with responders and non-responders both randomized again.

        Parameters
        ----------
        first, second : list or dict
            The options of each stage.
        **settings
            ``responders``, the responders' options where they differ from `second`, and the
            settings of `nonresponders_rerandomized`.
        """
        histories = {1: settings.pop("responders", second), 0: second}
        return cls._two_stages(first, histories, False, **settings)

    @classmethod
    def nonresponders_rerandomized(
        cls, first: Options = (1, -1), second: Options = (1, -1), **settings: Any
    ) -> Self:
        """Two stages, with only the non-responders randomized again.

        Parameters
        ----------
        first, second : list or dict
            The options of each stage.
        **settings
            ``treatments``, the two treatment columns (``("A1", "A2")``); ``response``, the column
            that is 1 for responders and 0 for the others (``"R"``); ``baseline`` and
            ``intermediate``, the covariates of each stage; ``start`` and ``enrichment`` of the
            second stage; and ``cluster`` and ``intercurrent``.
        """
        return cls._two_stages(first, {0: second, 1: None}, False, **settings)

    @classmethod
    def one_arm_rerandomized(
        cls, first: Options = (1, -1), second: Options = (1, -1), **settings: Any
    ) -> Self:
        """Two stages, with only one arm's non-responders randomized again.

        Parameters
        ----------
        first, second : list or dict
            The options of each stage.
        **settings
            ``arm``, the first treatment whose non-responders are randomized (by default the first
            listed), and the settings of `nonresponders_rerandomized`.
        """
        arms = Stage("first", first)._labels
        arm = settings.pop("arm", arms[0] if arms else None)
        if arm not in arms:
            raise Kind.DESIGN.error(
                f"arm={arm!r} must be one of the first options: {listing(arms)}."
            )
        histories = {(a, r): second if (a, r) == (arm, 0) else None for a in arms for r in (0, 1)}
        return cls._two_stages(first, histories, True, **settings)

    @classmethod
    def _two_stages(
        cls,
        first: Options,
        histories: Mapping[Any, Options | None],
        by_arm: bool,
        /,
        *,
        treatments: tuple[Column, Column] = ("A1", "A2"),
        response: Column = "R",
        baseline: Iterable[Column] = (),
        intermediate: Iterable[Column] = (),
        start: float | Mapping[Any, float] | None = None,
        enrichment: Column | None = None,
        cluster: Column | None = None,
        intercurrent: Column | None = None,
    ) -> Self:
        second = Stage(
            treatments[1],
            histories,
            given=[treatments[0], response] if by_arm else response,
            covariates=intermediate,
            start=start,
            enrichment=enrichment,
        )
        stages = [Stage(treatments[0], first, covariates=baseline), second]
        return cls(stages, cluster=cluster, intercurrent=intercurrent)

    def through(self, stage: Column) -> Self:
        """Return the design without its later stages, for an outcome that they cannot affect.

        Parameters
        ----------
        stage : str
            The treatment column of the last stage to keep. Nobody may join at a later one.

        Examples
        --------
        >>> design = SMARTDesign.nonresponders_rerandomized(["CBT", "drug"])
        >>> [regime.name for regime in design.through("A1").embedded_regimes()]
        ['(CBT)', '(drug)']
        """
        count = self._position(stage, "stage") + 1
        for later in self.stages[count:]:
            if later.enrichment is not None:
                raise Kind.UNSUPPORTED.error(
                    f"Column {later.enrichment!r} marks people who joined at stage "
                    f"{later.treatment!r}. A design that ends at {stage!r} would take them as "
                    "randomized from the start.",
                    "Leave their rows out, and describe the trial without enrichment.",
                    column=later.enrichment,
                )
        return replace(self, stages=self.stages[:count])

    def _position(self, treatment: object, role: str) -> int:
        names = [stage.treatment for stage in self.stages]
        if treatment not in names:
            text = "{} names {!r}, but stages go by their treatment columns: {}."
            problem = Phrase(text, Argument(role), treatment, listing(names))
            raise Kind.ARGUMENT.error(problem, suggestion(treatment, names))
        return next(k for k, name in enumerate(names) if name == treatment)

    def embedded_regimes(self) -> list[Regime]:
        """List the regimes that tailor on nothing but the design's own tailoring columns.

        Each is named by its choices, in the order in which the design writes them. A design with
        more than 4,096 of them raises an error.
        """
        return list(self._embedded)

    @cached_property
    def _embedded(self) -> tuple[Regime, ...]:
        regimes = _tree.embedded_regimes(self._declared.stages)
        for regime in regimes:
            vars(regime)["_design"] = self._declared
        return regimes

    @cached_property
    def _declared(self) -> Self:
        """The design without the histories that were added for intercurrent events."""
        if not self.stages[-1]._reason_columns:
            return self
        return replace(self, stages=tuple(stage._declared for stage in self.stages))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.stages, self.cluster, self.intercurrent)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        if inside_sklearn():
            # Among an estimator's parameters, the tree would bury all the others.
            return f"<SMARTDesign of {listing(stage.treatment for stage in self.stages)}>"
        title = f"SMARTDesign, {counted(len(self.stages), 'stage')}"
        if self.cluster is not None:
            title += f", clusters in {self.cluster!r}"
        if self.intercurrent is not None:
            title += f", intercurrent events in {self.intercurrent!r}"
        lines = list(itertools.islice(_tree.draw(self._declared.stages, {}), _MAX_TREE_LINES + 1))
        if len(lines) > _MAX_TREE_LINES:
            lines[-1] = "..."
        for stage in self.stages:
            notes = _stage_notes(stage)
            if notes:
                lines.append(f"{stage.treatment}: {'; '.join(notes)}")
        return "\n".join([title, *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def check_design(design: object) -> SMARTDesign:
    """Require a `SMARTDesign`."""
    if not isinstance(design, SMARTDesign):
        raise Kind.ARGUMENT.error(
            f"design must be a SMARTDesign, but is a {type(design).__name__}.",
            "Describe the trial with SMARTDesign([Stage(...), ...]).",
        )
    return design


def _rebuild(
    stages: tuple[Stage, ...], cluster: Column | None, intercurrent: Column | None = None
) -> SMARTDesign:
    return SMARTDesign(stages, cluster=cluster, intercurrent=intercurrent)


def _stage_notes(stage: Stage) -> list[str]:
    """The settings of a stage that the printed tree does not show."""
    notes = []
    if stage.observational:
        notes.append("observational")
    if stage.covariates:
        notes.append(f"covariates {listing(stage.covariates)}")
    for name in ("start", "enrichment", "probability"):
        value = getattr(stage, name)
        if value is not None:
            notes.append(f"{name} {value!r}")
    return notes


def _check_roles(design: SMARTDesign) -> None:
    """Each column has one role. Only tailoring may use a column that is already known."""
    roles: dict[Column, str] = {} if design.cluster is None else {design.cluster: "the cluster"}

    def claim(column: Column | None, role: str) -> None:
        if column in roles:
            raise Kind.DESIGN.error(
                f"Column {column!r} is both {roles[column]} and {role}.",
                "A column has one role, at the stage before which it is first measured; later "
                "stages see it from there.",
                column=column,
            )
        if column is not None:
            roles[column] = role

    for stage in design.stages:
        name = f"stage {stage.treatment!r}"
        for column in stage.covariates:
            claim(column, f"a covariate of {name}")
        for column in stage._declared._tailoring:
            roles.setdefault(column, f"a tailoring column of {name}")
        claim(stage.treatment, f"the treatment of {name}")
        claim(stage.enrichment, f"the enrichment marker of {name}")
        claim(stage.probability, f"the probability of {name}")
    claim(design.intercurrent, "the reason for an intercurrent event")


def _check_starts(stages: tuple[Stage, ...]) -> None:
    earliest = None
    for k, stage in enumerate(stages):
        starts = [branch.start for branch in stage._branches if branch.start is not None]
        start = min(starts, default=0 if k == 0 else earliest)
        if earliest is not None and start is not None and start < earliest:
            raise Kind.DESIGN.error(
                f"Stage {stage.treatment!r} has start={start!r}, before the previous stage's "
                f"{earliest!r}.",
                "List the stages in time order, on one time scale.",
            )
        earliest = start
