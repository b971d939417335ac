"""A first design, drafted from a trial's export."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import special

from smarterlearn._messages import Argument, Kind, TrialWarning, Words, listing, must_be, warn
from smarterlearn._types import Column, ColumnOrColumns, TableLike
from smarterlearn.io._draft._guess import MAX_OPTIONS, coded, likely_columns, named_like
from smarterlearn.io._draft._histories import ObservedHistories, find_histories, ordered, tally
from smarterlearn.io._toml._design_write import commented_design
from smarterlearn.trial import (
    Branch,
    SMARTDesign,
    Stage,
    as_frame,
    column_name,
    column_names,
    get_column,
    label_text,
    structure,
    tree,
)

#: The chance that a stage with equal probabilities is questioned about its counts is below this.
#: It is laxer than an analysis's, as nobody has stated these probabilities.
_UNEVEN = 1e-3
#: With equal probabilities, fewer people than this all get the same option once in 32 times.
_SURELY_FIXED = 7
#: Fewer people than this may all have dropped out.
_SURELY_UNTREATED = 3
#: A convention: more blank treatments than one in this many are more than dropout explains.
_BLANKS_BY_DESIGN = 5
_ADVICE = (
    "Drafted from the data: check it against the protocol. Options have equal probabilities "
    "unless you add a ratio, as in ratio = [2, 1]. Never estimate one from the counts."
)

#: The tailoring columns: one, one for each later stage, or a dict by treatment column.
Given = Column | Iterable[Column] | Mapping[Any, ColumnOrColumns | None] | None


def draft_design(
    data: TableLike,
    treatments: Iterable[Column],
    given: Given = None,
    *,
    cluster: Column | None = None,
) -> SMARTDesign:
    """Draft a design from a trial's data: the labels, the histories, and who was randomized again.

    A history with two or more treatments is taken as randomized, with equal probabilities. They
    are never estimated, since only the protocol knows them. A warning asks about counts that
    disagree with them, and about whatever else the data cannot settle. A first treatment that
    everyone had is a lead-in.

    Parameters
    ----------
    data : DataFrame
        One row per participant.
    treatments : list of str
        The treatment columns, in time order.
    given : str, list or dict, optional
        The column that decided who was randomized again, such as response. With three or more
        stages, one for each later stage, or a dict from treatment to one column or several.
        Earlier treatments are added where the options differ by them.
    cluster : str, optional
        The column that names each person's cluster, if clusters were randomized.

    Returns
    -------
    SMARTDesign
        Without covariates or starts. Save it with `write_design` to edit it.

    See Also
    --------
    read_data : Read a trial's export into a table.
    write_design : Save a design as a file.

    Examples
    --------
    >>> data = pd.DataFrame(
    ...     {"A1": ["CBT", "drug"] * 3, "R": [0, 0, 0, 0, 1, 1], "A2": [1, 1, -1, -1, None, None]}
    ... )
    >>> draft_design(data, ["A1", "A2"], given="R").stages[1].options
    {0: {1: 0.5, -1: 0.5}, 1: None}
    """
    draft = make_draft(data, treatments, given, cluster=cluster)
    warn(*draft.questions)
    return draft.design


@dataclass(frozen=True)
class Draft:
    """A drafted design, its file with the counts in comments, and what the data left open."""

    design: SMARTDesign
    toml: str
    questions: tuple[TrialWarning, ...]
    #: By treatment column and history, how many had each treatment, or None for no treatment.
    counts: dict[Column, dict[tuple[Any, ...], Counter[Any]]]


def comment(text: str) -> list[str]:
    """Lines of a TOML comment, whatever characters the text holds."""
    words = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(words, 96, initial_indent="# ", subsequent_indent="#   ")


def make_draft(
    data: TableLike,
    treatments: Iterable[Column],
    given: Given = None,
    *,
    cluster: Column | None = None,
    starts: Sequence[float] | None = None,
) -> Draft:
    """Do the work of `draft_design`. `starts` has a time for each stage after the first."""
    frame, names = as_frame(data, "data"), column_names("treatments", treatments)
    if not names:
        raise must_be("treatments", "the treatment columns, in time order", [])
    if starts is not None and len(starts) != len(names) - 1:
        raise must_be("start", f"one time for each of {listing(names[1:])}", list(starts))
    tailoring = _by_stage(given, names)
    drafter = _Drafter(frame, names, cluster)
    times = dict(zip(names[1:], starts or (), strict=False))
    for name in names:
        drafter.add(name, tailoring.get(name, ()), times.get(name))
    design = SMARTDesign(drafter.stages, cluster=cluster)
    unit = "Counts" if cluster is None else "Clusters"
    above: dict[Any, list[str]] = {None: comment(_ADVICE)}
    for k, stage in enumerate(design.stages):
        lines = above[stage.treatment] = []
        for branch in structure.branches(stage):
            counts = _counts_text(drafter.counts[stage.treatment][branch.history], branch.labels)
            lines += comment(f"{unit}{_where(stage, branch)}: {counts}.")
        for question in drafter.questions[k]:
            lines += comment(f"CHECK: {question.problem}")
        if k and stage.start is None:
            lines.append(
                "# For an outcome with several visits, add when this stage began: start = 4"
            )
    questions = tuple(question for each in drafter.questions for question in each)
    return Draft(design, commented_design(design, above), questions, drafter.counts)


def _by_stage(given: Given, treatments: Sequence[Column]) -> dict[Column, tuple[Column, ...]]:
    """The tailoring columns of each stage that has some."""
    later = treatments[1:] or treatments
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        columns = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
        if len(later) == 1 or len(columns) <= 1:
            given = dict.fromkeys(later, columns)
        elif len(columns) == len(later):
            given = dict(zip(later, columns, strict=True))
        else:
            wanted = f"one column for each of {listing(later)}, or name its stage for each"
            raise must_be("given", wanted, columns)
    found = {stage: column_names("given", () if c is None else c) for stage, c in given.items()}
    for stage, names in found.items():
        if stage not in treatments:
            raise must_be("given", f"by treatment column, among {listing(treatments)}", stage)
        late = [c for c in names if c in treatments[treatments.index(stage) :]]
        if late:
            raise must_be("given", f"known before {stage!r} is assigned", late[0])
    return found


def _counts_text(counts: Counter[Any], first: Sequence[object] = ()) -> str:
    labels = [*first, *ordered(label for label in counts if label not in first)]
    parts = (f"{counts[a]} {'blank' if a is None else f'with {label_text(a)}'}" for a in labels)
    return ", ".join(parts) or "nobody"


def _facts(columns: Sequence[Column], values: Sequence[object]) -> str:
    pairs = zip(columns, values, strict=True)
    return ", ".join(f"{c} = {'blank' if v is None else label_text(v)}" for c, v in pairs)


def _where(stage: Stage, branch: Branch) -> str:
    return f" when {structure.describe(stage, branch)}" if branch.history else ""


class _Drafter:
    """Follows everyone through the stages, as a design would."""

    def __init__(
        self, frame: pd.DataFrame, treatments: Sequence[Column], cluster: Column | None
    ) -> None:
        self.frame, self.treatments = frame, treatments
        self.cells = {name: self._column(name, "a treatment") for name in treatments}
        self.units: Sequence[Any] = range(len(frame))
        if cluster is not None:
            self.units = coded(get_column(frame, column_name("cluster", cluster), "the cluster"))
        self.rows = list(range(len(frame)))
        self.states: list[tree.Facts] = [{}]
        self.stages: list[Stage] = []
        self.questions: list[list[TrialWarning]] = []
        self.counts: dict[Column, dict[tuple[Any, ...], Counter[Any]]] = {}

    def _column(self, name: Column, role: str) -> list[Any]:
        cells = coded(get_column(self.frame, name, role))
        values = {*cells} - {None}
        plain = all(isinstance(value, str | int | float) for value in values)
        if not plain or not 0 < len(values) <= MAX_OPTIONS:
            guess = likely_columns(self.frame)
            raise Kind.DESIGN.error(
                f"Column {name!r} holds {len(values) or 'no'} different values, so it is hardly "
                f"{role}.",
                f"Columns with a few are {listing(guess.categories, 12) or 'not in this table'}.",
                column=name,
            )
        return cells

    def _ask(self, kind: Kind, column: Column, problem: str, remedy: Words) -> None:
        self.questions[-1].append(kind.warning(problem, remedy, column=column))

    def add(self, name: Column, given: Sequence[Column], start: float | None) -> None:
        self.questions.append([])
        self.cells |= {c: self._column(c, "a response") for c in given if c not in self.cells}
        if not self.stages:
            self._drop_untreated(name)
        columns = [self.cells[c] for c in [*self.states[0], *given, name]]
        # A cluster counts once.
        rows = list({(self.units[i], *(c[i] for c in columns)): i for i in self.rows}.values())
        found = find_histories(self.cells, rows, name, given, self.states)
        lead_in = self._lead_in(name)
        if lead_in is not None:
            found = ObservedHistories((), {(): [lead_in]}, tally(self.cells, rows, (), name))
        elif not any(len(labels) > 1 for labels in found.options.values()):
            raise Kind.DESIGN.error(
                f"Column {name!r} shows no randomization: no group of people has two treatments.",
                "Check the order of " + Argument("treatments") + ", and " + Argument("given") + ".",
                column=name,
            )
        stage = self._stage(name, found, start)
        self.counts[name] = found.counts
        if lead_in is not None:
            problem = (
                f"Everyone has {lead_in!r} in column {name!r}, so it was drafted as a lead-in "
                "without a randomization."
            )
            self._ask(
                Kind.DESIGN, name, problem, "If it was randomized, the other arms are missing."
            )
            return self._pass(stage)
        self._question_histories(stage, found)
        self._question_counts(stage, rows)
        if not self.questions[-1]:
            self._question_gaps(stage, rows)
        if self.stages and not given:
            self._question_given(name)
        self._pass(stage)

    def _lead_in(self, name: Column) -> Any:
        """The one treatment that everyone had, at a stage before the first randomization."""
        if name == self.treatments[-1] or any(map(structure.labels, self.stages)):
            return None
        labels = {self.cells[name][i] for i in self.rows}
        return labels.pop() if len(labels) == 1 else None

    def _drop_untreated(self, name: Column) -> None:
        self.rows = [i for i in self.rows if self.cells[name][i] is not None]
        blank = len(self.frame) - len(self.rows)
        if blank:
            self._ask(
                Kind.BLANK,
                name,
                f"Column {name!r} is blank in {blank} of {len(self.frame)} rows, which the draft "
                "leaves out. Were these people only screened?",
                "If so, a plan takes their column of reasons as excluded, under [flow]. If they "
                "were randomized, fill in their treatment.",
            )

    def _stage(self, name: Column, found: ObservedHistories, start: float | None) -> Stage:
        if not found.given:
            return Stage(name, found.options[()], start=start)
        if len(found.given) > 1:
            options = {history: labels or None for history, labels in found.options.items()}
            return Stage(name, options, given=found.given, start=start)
        options = {history[0]: labels or None for history, labels in found.options.items()}
        return Stage(name, options, given=found.given[0], start=start)

    def _pass(self, stage: Stage) -> None:
        """Keep those who went through a stage, with the treatment that the design gives them."""
        branches = {branch.history: branch for branch in structure.branches(stage)}
        cells, rows = self.cells[stage.treatment], []
        for i in self.rows:
            branch = branches.get(tuple(self.cells[c][i] for c in structure.tailoring(stage)))
            if branch is not None and not branch.randomized:
                cells[i] = branch.labels[0] if branch.labels else None
            if branch is not None and (not branch.randomized or cells[i] is not None):
                rows.append(i)
        self.rows = rows
        self.states = [
            tree.advance(stage, facts, branch, step.label)
            for facts in self.states
            for branch in tree.open_branches(stage, facts)
            for step in tree.steps(branch)
        ]
        self.stages.append(stage)

    def _question_histories(self, stage: Stage, found: ObservedHistories) -> None:
        name, branches = stage.treatment, structure.branches(stage)
        responses = [c for c in found.given if c not in self.treatments]
        if responses and all(b.randomized for b in branches):
            self._ask(
                Kind.DESIGN,
                name,
                f"People carry a treatment in {name!r} whatever their {listing(responses)}. Were "
                "the responders really randomized again?",
                "Some exports fill the column for everyone. If they were not, give their history "
                "no options in the design, or they are weighted wrongly.",
            )
        for branch in branches:
            counts, where = found.counts[branch.history], _where(stage, branch)
            labels = [label for label in counts if label is not None]
            stray = len(labels) > 1 or (labels and counts[None] > counts[labels[0]])
            few = (
                counts.total() < (_SURELY_FIXED if labels else _SURELY_UNTREATED)
                and len(branches) > 2
            )
            if not counts or (not branch.randomized and (stray or few)):
                verdict = "randomized" if branch.randomized else "not randomized"
                self._ask(
                    Kind.DESIGN,
                    name,
                    f"Column {name!r}{where} has {_counts_text(counts)}, and was drafted as "
                    f"{verdict}.",
                    "The data cannot settle that: take this history's options from the protocol.",
                )

    def _question_counts(self, stage: Stage, rows: Sequence[int]) -> None:
        """Test equal probabilities within each history, and within each earlier path.

        The tests are exact binomial ones, with Bonferroni's correction.
        """
        name, tailoring = stage.treatment, structure.tailoring(stage)
        options = {b.history: b.labels for b in structure.branches(stage) if b.randomized}
        finer = [*tailoring, *(c for c in self.states[0] if c not in tailoring)]
        tests = {}
        for by in dict.fromkeys([tuple(finer), tailoring]):
            for key, counts in tally(self.cells, rows, by, name).items():
                labels = options.get(key[: len(tailoring)])
                if labels:
                    total, share = sum(counts[label] for label in labels), 1 / len(labels)
                    fewest = min(counts[label] for label in labels)
                    most = max(counts[label] for label in labels)
                    tails = (
                        special.bdtr(fewest, total, share),
                        special.bdtrc(most - 1, total, share),
                    )
                    where = f" when {_facts(by, key)}" if by else ""
                    sizes = ":".join(str(counts[label]) for label in labels)
                    text = f"{sizes} between {' and '.join(map(repr, labels))}{where}"
                    tests[text] = 2 * len(labels) * min(tails), len(by)
        uneven = {text: depth for text, (p, depth) in tests.items() if p * len(tests) < _UNEVEN}
        if uneven:
            shown = [text for text, depth in uneven.items() if depth == max(uneven.values())]
            self._ask(
                Kind.ARM_SIZES,
                name,
                f"Column {name!r} splits {'; '.join(shown[:4])}. That is very unlikely under the "
                "equal probabilities that were drafted.",
                "Give the design the protocol's ratio, or mark the stage as observational if "
                "treatment was chosen. A rare label may be a misprint or a missing-data code.",
            )

    def _question_gaps(self, stage: Stage, rows: Sequence[int]) -> None:
        """Ask where too few people show whether the options differ by the last treatment."""
        name, tailoring = stage.treatment, structure.tailoring(stage)
        if not self.stages or self.stages[-1].treatment in tailoring:
            return
        by = [*tailoring, self.stages[-1].treatment]
        options = {b.history: b.labels for b in structure.branches(stage) if b.randomized}
        for key, counts in tally(self.cells, rows, by, name).items():
            absent = [label for label in options.get(key[:-1], ()) if not counts[label]]
            if absent:
                return self._ask(
                    Kind.TOO_FEW,
                    name,
                    f"Nobody has {listing(absent)} in {name!r} when {_facts(by, key)}, but that "
                    f"may be chance. Were the options the same whatever {by[-1]!r} was?",
                    "If not, add that column to " + Argument("given") + ".",
                )

    def _question_given(self, name: Column) -> None:
        """Ask about a column that seems to have decided who was randomized."""
        blank = sum(self.cells[name][i] is None for i in self.rows)
        likely = likely_columns(self.frame, self.treatments).given
        likely = tuple(
            c for c in likely if c not in self.cells and (blank or named_like(c, "given"))
        )
        if likely or blank > len(self.rows) / _BLANKS_BY_DESIGN:
            found = f", but {name!r} is blank for {blank} people" if blank else ""
            self._ask(
                Kind.DESIGN,
                name,
                f"No response was named for {name!r}, so everyone was drafted as due for "
                f"it{found}. Did a column decide who was randomized again?",
                "If so, name it with " + Argument("given", likely[0] if likely else ...) + ".",
            )
