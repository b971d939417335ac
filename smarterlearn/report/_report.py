"""A finished analysis, and the forms in which it is written out."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smarterlearn._analysis import Origin, Study, each_once, keys, present
from smarterlearn._compat import restore_state
from smarterlearn._messages import Wording
from smarterlearn._version import __version__
from smarterlearn.inference import Estimates, WaldTest
from smarterlearn.io import FilePath, design_to_toml, plain_data, write_files
from smarterlearn.report._blocks import Document, Figure, Sections, Text
from smarterlearn.report._formats._export import Formats, check_formats, write_document
from smarterlearn.report._formats._page import as_html
from smarterlearn.report._formats._text import as_text
from smarterlearn.report._sections._contents import SUPPLEMENT, findings, sections
from smarterlearn.report._sections._methods import versions
from smarterlearn.report._sections._tables import table_frame
from smarterlearn.report._wording import ReportWording, without_rows
from smarterlearn.trial import Codebook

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

    See Also
    --------
    analyze : Report on one outcome without a plan.
    run_plan : Report on a plan's analyses.
    """

    def __init__(
        self, study: Study, title: str | None = None, wording: Wording | None = None
    ) -> None:
        self._study = study
        self._title = title or "Analysis of a sequential multiple assignment randomized trial"
        self._wording = wording or ReportWording()
        self._source = study.origin.name
        self._loading = study.origin.loading
        self._checksum = study.origin.checksum

    __setstate__ = restore_state

    @property
    def estimates(self) -> dict[str, Estimates]:
        return {
            name: result.estimates for name, result in keys.estimates_by_key(self._study).items()
        }

    @property
    def warnings(self) -> list[str]:
        return list(map(self._wording.text, self._study.messages))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table_frame(table) for name, table in document_of(self).tables.items()}

    @property
    def figures(self) -> "Mapping[str, matplotlib.figure.Figure]":
        return _Figures(document_of(self).figures)

    def _word(self, message: object) -> str:
        return without_rows(message, self._wording)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate every estimate at full precision, one per row.

        The columns are ``result``, ``name``, those of `Estimates.summary`, ``df`` (missing for a
        normal interval) and ``adjust``, the adjustment for multiplicity.
        """
        tables = {
            name: result.table.assign(adjust=result.adjust or "none")
            for name, result in keys.estimates_by_key(self._study).items()
        }
        table = pd.concat(tables, names=["result", "name"]).reset_index()
        return table.assign(df=table["df"].replace(np.inf, np.nan))

    def to_dict(self) -> dict[str, Any]:
        """Return the settings, counts, estimates, tests and warnings as plain data for JSON."""
        study, lead, more = self._study, self._study.lead, dict[str, Any]()
        if study.plan is not None:
            settings = study.plan.to_dict()
            adjusted = [result for result in study.results if result.holm is not None]
            more["holm"] = {keys.effects_key(result.spec): result.holm for result in adjusted}
            more["plan_sha256"] = study.plan.sha256
        else:
            settings = present(study.settings).to_dict()
            if lead.survival_table is not None:
                more["medians"] = lead.survival_table.medians.to_dict("index")
        learner = None if study.learned is None else study.learned.learner
        return plain_data(
            {
                "versions": versions(),
                "settings": settings | {"design": design_to_toml(study.design)},
                "participants": lead.sample.counts._asdict(),
                "estimates": self.to_frame().to_dict("records"),
                "tests": {name: _public(test) for name, test in keys.tests_by_key(study).items()},
                "best_set": lead.best_set,
                "learned_regime": None if learner is None else learner.describe(),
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
        self, folder: FilePath, formats: Formats = None, *, title: str | None = None
    ) -> list[Path]:
        """Write the report, its tables and its figures into a folder: all of them, or none.

        Parameters
        ----------
        folder : str or Path
            It is made if need be, and files of the same names in it are replaced.
        formats : list of str, optional
            Some of "html" (``report.html``), "docx" (``report.docx``, and
            diagnostics, plan and script as ``supplement.docx``), "xlsx" (``tables.xlsx``),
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


def _public(test: WaldTest) -> dict[str, float]:
    return {name: value for name, value in vars(test).items() if not name.startswith("_")}


def document_of(report: Report, title: str | None = None) -> Document:
    """A report's sections, from which every format is written."""
    study = report._study
    origin = Origin(report._source, report._loading, report._checksum)
    outcome = f"Outcome: {study.lead.sample.outcome_name}" if study.plan is None else ""
    subtitle = " · ".join(filter(None, [origin.name, outcome, f"smarterlearn {__version__}"]))
    return Document(
        title or report._title, subtitle, sections(study, origin, report._word), SUPPLEMENT
    )


def text_of(report: Report) -> str:
    """A report's main tables, for a terminal."""
    return as_text(findings(report._study, report._word))


def study_of(report: Report) -> Study:
    """The results and messages behind a report."""
    return report._study


def messages_of(report: Report) -> list[Any]:
    """The warnings and the omissions, for a front end to word."""
    return report._study.messages


def add_warnings(report: Report, earlier: list[Warning]) -> list[Any]:
    """Put what reading the file warned of before the report's messages, and return the new ones."""
    found = report._study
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


def name_codes(report: Report, levels: Mapping[Any, Mapping[Any, str]]) -> None:
    """Give a report the words that a file has for some columns' codes."""
    for sample in report._study.samples:
        sample.naming.codebook.levels |= Codebook(levels=levels).levels
