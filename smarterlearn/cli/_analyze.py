"""The commands that read a trial's data."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from smarterlearn._messages import InputError, TrialWarning, recorded
from smarterlearn.cli._options import SEVERAL, Count, Flag, OptionalCount
from smarterlearn.cli._terminal import CommandWording, check_suffix, refuse, tell

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign
    from smarterlearn.io import Export

_MODEL = Parameter(group=Group("Analysis", sort_key=1))
_OUTPUT = Parameter(group=Group("Output files", sort_key=2))
_TRIAL = Parameter(group=Group("Trial", sort_key=0))


@Parameter(name="*", group=Group("Reading the data", sort_key=3))
@dataclass(frozen=True, kw_only=True)
class Reading:
    """The arguments of `smarterlearn.io.read_data`.

    Parameters
    ----------
    missing
        Further codes for a missing value, such as -99 UNK.
    participant
        The column that names each participant.
    visit
        In a file with a row per visit, the column that names the visit. REDCap's is found.
    visits
        The visits to use, in time order.
    sheet
        The sheet of a workbook.
    header_row
        The row with the column names, counted from 1.
    encoding
        The file's encoding, such as cp1250.
    delimiter
        The character between fields, or tab.
    decimal
        The decimal mark: "." or ",".
    value_labels
        Use the value labels of an SPSS, SAS or Stata file, or its codes.
    """

    missing: Annotated[list[str] | None, SEVERAL] = None
    participant: str | None = None
    visit: str | None = None
    visits: Annotated[list[str] | None, SEVERAL] = None
    sheet: str | None = None
    header_row: OptionalCount = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    value_labels: Annotated[bool | None, Parameter(negative="--no-value-labels")] = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def load(
        self, path: Path, design: "SMARTDesign", outcomes: list[str]
    ) -> tuple["Export", list[Warning]]:
        """The file's table, and what reading it warned of."""
        from smarterlearn.io import Source, load

        if len(set(outcomes)) < len(outcomes):
            raise refuse("--outcome names a column twice. List each once.")
        with recorded(TrialWarning) as cautions:
            export = load(path, design, outcomes, Source(**self.given))
        if any("," in str(name) and name not in export.frame for name in export.columns(outcomes)):
            raise refuse("--outcome takes names with spaces between them, not commas.")
        return export, cautions


_AS_FOUND = Reading()


def _visit_times(export: "Export", outcomes: list[str]) -> list[float] | None:
    """A long file's visits as times, unless they are names or may only count the visits."""
    if list(export.repeated[:1]) != outcomes or any(isinstance(v, str) for v in export.visits):
        return None
    times = [float(visit) for visit in export.visits]
    return None if all(b - a == 1 for a, b in pairwise(times)) else times


def _regime_names(design: "SMARTDesign", typed: list[str]) -> list[str]:
    """The regimes that were meant, whatever the spaces and brackets around their labels."""
    from smarterlearn.trial import structure

    def bare(name: str) -> str:
        return "".join(name.split()).removeprefix("(").removesuffix(")")

    names = list(structure.named_regimes(design))
    alike = {name: [other for other in names if bare(other) == bare(name)] for name in typed}
    return [alike[name][0] if len(alike[name]) == 1 else name for name in typed]


def check(
    data: Annotated[Path, _TRIAL],
    /,
    *,
    design: Annotated[Path, _TRIAL],
    outcome: Annotated[list[str] | None, SEVERAL, _TRIAL] = None,
    reading: Reading = _AS_FOUND,
) -> int:
    """List everything in a trial's data that does not fit its design.

    The exit status is 1 if there are problems, and 0 if there are none or only warnings.

    Parameters
    ----------
    data
        A CSV, TSV, Excel, SPSS, SAS or Stata file.
    design
        The design file.
    outcome
        The outcome's column, or one per visit. With it, dropouts are told from gaps in the data.
    """
    from smarterlearn.io import check_table, read_design

    trial_design = read_design(design)
    export, cautions = reading.load(data, trial_design, outcome or [])
    checked = check_table(trial_design, export.frame, export.columns(outcome or []))
    by_participant = export.participant is not None
    tell("Problem", checked.problems, by_participant=by_participant, error_stream=False)
    tell("Warning", cautions, error_stream=False)
    tell("Warning", checked.cautions, by_participant=by_participant, error_stream=False)
    cautions += checked.cautions
    counts = [
        f"{len(found) or 'no'} {noun}{'s' * (len(found) != 1)}"
        for noun, found in (("problem", checked.problems), ("warning", cautions))
    ]
    print(f"{data}: {len(export.frame):,} participants, {', '.join(counts)}.")
    return 1 if checked.problems else 0


def analyze(
    data: Annotated[Path, _TRIAL],
    /,
    *,
    design: Annotated[Path, _TRIAL],
    outcome: Annotated[list[str], SEVERAL, _TRIAL],
    times: Annotated[list[float] | None, SEVERAL, _TRIAL] = None,
    total: Annotated[Flag, _TRIAL] = False,
    lower_is_better: Annotated[Flag, _TRIAL] = False,
    regime: Annotated[list[str] | None, SEVERAL, _MODEL] = None,
    method: Annotated[Literal["smarter", "ipw", "aipw"], _MODEL] = "smarter",
    estimate_weights: Annotated[Flag, _MODEL] = False,
    doubly_robust: Annotated[Flag, _MODEL] = False,
    impute: Annotated[Flag, _MODEL] = False,
    correlation: Annotated[
        Literal["independence", "exchangeable", "ar1", "car1", "unstructured"], _MODEL
    ] = "independence",
    family: Annotated[Literal["gaussian", "binomial", "poisson"] | None, _MODEL] = None,
    cov_type: Annotated[Literal["small_sample", "sandwich"], _MODEL] = "small_sample",
    alpha: Annotated[float, _MODEL] = 0.05,
    seed: Annotated[Count, _MODEL] = 0,
    report: Annotated[Path | None, _OUTPUT] = None,
    title: Annotated[str | None, _OUTPUT] = None,
    csv: Annotated[Path | None, _OUTPUT] = None,
    json: Annotated[Path | None, _OUTPUT] = None,
    reading: Reading = _AS_FOUND,
) -> None:
    """Estimate and compare a trial's regimes, and write a report.

    Parameters
    ----------
    data
        A CSV, TSV, Excel, SPSS, SAS or Stata file.
    design
        The design file.
    outcome
        The outcome's column, or one per visit in time order.
    times
        The time of each visit, on the scale of the design's starts.
    total
        Analyse the sum of the outcome columns.
    lower_is_better
        A lower outcome is the better one.
    regime
        The embedded regimes to value, such as "(1, -1)". By default, all.
    method
        The estimator of regime values.
    estimate_weights
        Estimate the assignment probabilities from each stage's history.
    doubly_robust
        Learn the regime in a way that withstands a wrong model of the main effects.
    impute
        Fill in missed visits for the trajectories, by multiple imputation.
    correlation
        The working correlation of the visits.
    family
        Of the trajectories. By default binomial for 0 and 1, else gaussian.
    cov_type
        The variance: corrected for small samples, or the plain sandwich.
    alpha
        One minus the confidence level.
    seed
        For cross-validation and imputation.
    report
        Write the full report to this HTML file.
    title
        The report's heading.
    csv
        Write every estimate to this CSV file.
    json
        Write estimates, tests, settings and warnings to this JSON file.
    """
    import hashlib

    from smarterlearn.io import check_targets, csv_text, json_text, read_design, write_files

    check_suffix("--report", report, "a web page, which a browser prints to PDF", ".html")
    check_suffix("--csv", csv, "text that spreadsheets open", ".csv")
    if title is not None and report is None:
        raise refuse("--title goes only with --report.")
    check_targets([path for path in (report, csv, json) if path is not None], [data, design])
    trial_design = read_design(design)
    export, cautions = reading.load(data, trial_design, outcome)
    tell("Warning", cautions)
    if times is None and not total:
        times = _visit_times(export, outcome)

    from smarterlearn.report import analysis_of, call, main_tables, record_source
    from smarterlearn.report import analyze as run

    by_participant = export.participant is not None
    try:
        found = run(
            trial_design,
            export.frame,
            export.columns(outcome),  # type: ignore[arg-type]
            times=times,
            total=total,
            greater_is_better=not lower_is_better,
            regimes=_regime_names(trial_design, regime) if regime else None,
            method=method,
            estimate_weights=estimate_weights,
            doubly_robust=doubly_robust,
            impute=impute,
            correlation=correlation,
            family=family,
            cov_type=cov_type,
            alpha=alpha,
            random_state=seed,
        )
    except InputError as error:
        raise InputError(CommandWording(by_participant).text(error), kind=error.kind) from None
    analysis = analysis_of(found)
    later = analysis.messages
    analysis.warnings[:0] = cautions
    settings = {"outcomes": outcome, **reading.given}
    loading = call("data = sl.io.read_data", repr(data.name), "design", **settings)
    checksum = hashlib.sha256(data.read_bytes()).hexdigest() if data.is_file() else None
    record_source(found, data.name, loading, checksum)
    outputs = (
        (report, lambda: found.to_html(title)),
        (csv, lambda: csv_text(found.to_frame())),
        (json, lambda: json_text(found.to_dict())),
    )
    contents: dict[Any, str] = {path: make() for path, make in outputs if path is not None}
    write_files(contents)
    print(main_tables(analysis), end="\n\n" if later or contents else "\n")
    tell("Warning", later, by_participant=by_participant)
    for path in contents:
        print(f"Wrote {path}")
