"""A finished analysis, and the forms in which it is written out."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Wording
from smarterlearn._version import __version__
from smarterlearn.inference import Estimates
from smarterlearn.io import FilePath, design_to_toml, plain_data, write_files
from smarterlearn.report._analysis import TrialAnalysis
from smarterlearn.report._blocks import Document, Figure, Sections, Text
from smarterlearn.report._contents import main_tables, sections
from smarterlearn.report._engine import each_once
from smarterlearn.report._export import check_formats, write_document
from smarterlearn.report._methods import versions
from smarterlearn.report._page import as_html
from smarterlearn.report._plan_file import AnalysisPlan
from smarterlearn.report._prepare import Origin
from smarterlearn.report._study import PlanFindings, Progress, carry_out
from smarterlearn.report._tables import table_frame
from smarterlearn.report._text import as_text
from smarterlearn.report._wording import PlanWording, ReportWording, without_rows

if TYPE_CHECKING:
    import matplotlib.figure


class Report:
    """The results of `analyze` or `run_plan`. It prints its main tables, and shows in a notebook.

    Attributes
    ----------
    estimates : dict
        From the name of each result, such as "value" or "primary 1", to its `Estimates`.
    warnings : list of str
        What the checks and the fits warned of, and which parts these data could not support.
    tables : dict
        Each table by name, as a DataFrame of the text that every format shows.
    figures : mapping
        Each figure by name, as a new matplotlib figure that is drawn when it is asked for.
    """

    _wording: Wording = ReportWording()

    def __init__(self, analysis: TrialAnalysis | PlanFindings) -> None:
        self._analysis = analysis
        self._title = "Analysis of a sequential multiple assignment randomized trial"
        origin = analysis.origin if isinstance(analysis, PlanFindings) else Origin()
        record_source(self, origin.name, origin.loading, origin.checksum)

    _source: str
    _loading: str
    _checksum: str | None

    @property
    def estimates(self) -> dict[str, Estimates]:
        return {name: result.estimates for name, result in self._analysis.results.items()}

    @property
    def warnings(self) -> list[str]:
        return list(map(self._wording.text, self._analysis.messages))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table_frame(table) for name, table in document_of(self).tables.items()}

    @property
    def figures(self) -> "Mapping[str, matplotlib.figure.Figure]":
        return _Figures(document_of(self).figures)

    def _word(self, message: Any) -> str:
        return without_rows(message, self._wording)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate every estimate at full precision, one per row.

        The columns are ``result``, ``name``, those of `Estimates.summary`, ``df`` (missing for a
        normal interval) and ``adjust``, the adjustment for multiplicity.
        """
        tables = {
            name: result.table.assign(adjust=result.adjust or "none")
            for name, result in self._analysis.results.items()
        }
        table = pd.concat(tables, names=["result", "name"]).reset_index()
        return table.assign(df=table["df"].replace(np.inf, np.nan))

    def to_dict(self) -> dict[str, Any]:
        """Return the settings, counts, estimates, tests and warnings as plain data for JSON."""
        found, more = self._analysis, dict[str, Any]()
        if isinstance(found, PlanFindings):
            lead, learned, settings = found.lead, found.learned, found.plan.to_dict()
            best = found.planned[0].main.analysis.best_set
            more["holm"] = {r.key: r.holm for r in found.planned if r.holm is not None}
            more["plan_sha256"] = found.plan.sha256
        else:
            lead, learned, best = found, found, found.best_set
            settings = {field.name: getattr(found.plan, field.name) for field in fields(found.plan)}
            if not isinstance(settings["learner"], str | None):
                settings["learner"] = type(settings["learner"]).__name__
            if found.medians is not None:
                more["medians"] = found.medians.to_dict("index")
        rule = None if learned is None or learned.learner is None else learned.learner.describe()
        return plain_data(
            {
                "versions": versions(),
                "settings": settings | {"design": design_to_toml(lead.plan.design)},
                "participants": lead.counts,
                "estimates": self.to_frame().to_dict("records"),
                "tests": {name: vars(test) for name, test in found.tests.items()},
                "best_set": best,
                "learned_regime": rule,
                "warnings": self.warnings,
                **more,
            }
        )

    def to_html(self, title: str | None = None) -> str:
        """Return the report as one web page, which holds no participant's row.

        Parameters
        ----------
        title : str, optional
            The heading, such as the trial's name.
        """
        return as_html(document_of(self, title))

    def write_html(self, path: FilePath, title: str | None = None) -> None:
        """Write the page of `to_html` to a file, whole or not at all.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        title : str, optional
            The heading, such as the trial's name.
        """
        write_files({path: self.to_html(title)})

    def write(
        self, folder: FilePath, formats: Any = None, *, title: str | None = None
    ) -> list[Path]:
        """Write the report, its tables and its figures into a folder: all of them, or none.

        Parameters
        ----------
        folder : str or Path
            It is made if need be, and files of the same names in it are replaced.
        formats : list of str, optional
            Some of "html" (``report.html``), "docx" (``report.docx``), "xlsx" (``tables.xlsx``),
            "tex" (``tables/*.tex``), and "pdf", "svg", "png" and "tiff" (``figures/*``). By default
            all but "tiff". Word, Excel and LaTeX need the ``export`` extra.
        title : str, optional
            The heading, such as the trial's name.

        Returns
        -------
        list of Path
            The files that were written.
        """
        formats = check_formats(formats)
        return write_document(document_of(self, title), folder, formats)

    def __repr__(self) -> str:
        warnings: Sections = {"Warnings": [Text(message) for message in self.warnings]}
        return "\n\n".join(filter(None, [text_of(self), as_text(warnings)]))

    def _repr_html_(self) -> str:
        import html

        page = html.escape(self.to_html())  # A frame keeps the page's styles out of the notebook.
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 40em; border: 0"></iframe>'


class _Figures(Mapping[str, "matplotlib.figure.Figure"]):
    def __init__(self, figures: dict[str, Figure]) -> None:
        self._figures = figures

    def __getitem__(self, name: str) -> "matplotlib.figure.Figure":
        return self._figures[name].draw()

    def __contains__(self, name: object) -> bool:
        return name in self._figures

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def __repr__(self) -> str:
        return f"Figures: {', '.join(self._figures)}"


def run_plan(plan: AnalysisPlan, data: Any, *, progress: Progress | None = None) -> Report:
    """Carry out an analysis plan on a trial's data.

    Parameters
    ----------
    plan : AnalysisPlan
        As `read_plan` gives it.
    data : DataFrame, str or Path
        One row per person, those who were only screened included. A file is read as the plan's
        ``[read]`` says, and the report records its digest. All problems are listed in one error.
    progress : callable, optional
        Called before each step with the number of steps done, their total, and a few words.

    Returns
    -------
    Report
        Its `estimates` are named by role and number: "primary 1" is the first primary comparison,
        beside which stand such as "primary 1 groups", "primary 1 risk ratio", "primary 1
        unadjusted" and "primary 1 by sex".

    Examples
    --------
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(random_state=0)
    >>> settings = {
    ...     "outcome": [{"name": "Utterances", "columns": ["Y36"], "better": "higher"}],
    ...     "analysis": [{"role": "primary", "outcome": "Utterances", "compare": {"stage": "A1"}}],
    ... }
    >>> list(run_plan(AnalysisPlan(trial.design, settings), trial.data).estimates)
    ['primary 1', 'primary 1 groups']
    """
    study = carry_out(plan, data, progress)
    report = Report(study)
    report._title, report._wording = (
        study.entries.title or report._title,
        PlanWording(study.origin.by_participant),
    )
    return report


def document_of(report: Report, title: str | None = None) -> Document:
    """A report's sections, from which every format is written."""
    found = report._analysis
    origin = Origin(report._source, report._loading, report._checksum)
    outcome = "" if isinstance(found, PlanFindings) else f"Outcome: {found.plan.outcome_name}"
    subtitle = " · ".join(filter(None, [origin.name, outcome, f"smarterlearn {__version__}"]))
    return Document(title or report._title, subtitle, sections(found, origin, report._word))


def text_of(report: Report) -> str:
    """A report's main tables, for a terminal."""
    return main_tables(report._analysis, report._word)


def analysis_of(report: Report) -> Any:
    """The fits and messages behind a report."""
    return report._analysis


def messages_of(report: Report) -> list[Any]:
    """The warnings and the omissions, for a front end to word."""
    return report._analysis.messages


def add_warnings(report: Report, earlier: list[Warning]) -> list[Any]:
    """Put what reading the file warned of before the report's messages, and return the new ones."""
    found = report._analysis
    found.warnings = each_once([*earlier, *found.warnings])
    return [message for message in found.messages if not any(message is m for m in earlier)]


def set_wording(report: Report, wording: Wording) -> None:
    """Word the report's messages as the front end does that its user came through."""
    report._wording = wording


def record_source(
    report: Report, source: str, loading: str | None = None, checksum: str | None = None
) -> None:
    """Say where the data came from: in words, as the Python that loads them, and as a digest."""
    report._source = source
    if loading is not None:
        report._loading, report._checksum = loading, checksum


def wording_of(report: Report) -> Wording:
    return report._wording
