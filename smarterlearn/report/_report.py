"""One call from a table to a finished report."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from smarterlearn._messages import Argument, InputError, Kind, Phrase, plain, recorded
from smarterlearn._version import __version__
from smarterlearn.inference import Estimates
from smarterlearn.io import FilePath, check_table, design_to_toml, plain_data, write_files
from smarterlearn.report import _diagnostics, _methods, _sections
from smarterlearn.report._analysis import TrialAnalysis, run
from smarterlearn.report._blocks import Document, Sections, Text
from smarterlearn.report._page import as_html
from smarterlearn.report._plan import Plan
from smarterlearn.report._text import as_text
from smarterlearn.report._wording import ReportWording
from smarterlearn.trial import SMARTDesign, as_frame, check_design, column_names, structure


def analyze(
    design: SMARTDesign,
    data: Any,
    outcomes: str | Iterable[str],
    *,
    times: Sequence[float] | None = None,
    total: bool = False,
    greater_is_better: bool = True,
    regimes: Sequence[str] | None = None,
    method: str = "smarter",
    estimate_weights: bool = False,
    doubly_robust: bool = False,
    impute: bool = False,
    correlation: str = "independence",
    family: str | None = None,
    cov_type: str = "small_sample",
    alpha: float = 0.05,
    random_state: int = 0,
) -> "Report":
    """Check a trial's data, run the three estimators on them, and collect the results.

    The report holds the value of each embedded regime with their comparisons, main effects,
    trajectories if there are several visits, and a learned regime with its cross-validated value.
    For other models, start from the script at the end of the report.

    Parameters
    ----------
    design : SMARTDesign
        The trial.
    data : DataFrame
        One row per participant. All its problems are listed in one error.
    outcomes : str or list of str
        The outcome's column, or one column per visit in time order. Values and the learned regime
        are about the last.
    times : list of float, optional
        The time of each visit, on the scale of the design's starts.
    total : bool
        Analyse the sum of the outcome columns. If there is one per stage, they are its rewards.
    greater_is_better : bool
        Whether a higher outcome is the better one.
    regimes : list of str, optional
        The names of the embedded regimes to value; by default all, of at most 100. Trajectories
        cover all of them regardless.
    method : {"smarter", "ipw", "aipw"}
        As in `SMARTERValue`.
    estimate_weights : bool
        Estimate the assignment probabilities by logistic regression on each stage's history, in
        place of the design's.
    doubly_robust : bool
        As in `QLearner`. It needs the design's probabilities, so not `estimate_weights`.
    impute : bool
        Estimate the trajectories under `smarterlearn.impute.MultipleImputation`, which fills in
        missed visits and lets an enrichment sample inform them.
    correlation, family : str
        As in `WeightedReplicatedGEE`. The family is by default binomial for outcomes of 0 and 1,
        and otherwise gaussian.
    cov_type : {"small_sample", "sandwich"}
        As in the estimators.
    alpha : float
        One minus the confidence level.
    random_state : int
        The seed of the cross-validation folds and the imputations, which the report records.

    Returns
    -------
    Report
        The results, with methods that write them out.

    Examples
    --------
    >>> from smarterlearn.datasets import make_autism
    >>> trial = make_autism(random_state=0)
    >>> report = analyze(trial.design, trial.data, trial.outcomes, times=trial.times)
    >>> list(report.estimates)[:2]
    ['value', 'value comparisons']
    """
    frame, names = as_frame(data, "data"), column_names("outcomes", outcomes)
    checked = check_table(check_design(design), frame, names, known_weights=not estimate_weights)
    if (trial := checked.trial) is None:
        first, *others = checked.problems
        lines = Phrase("{}" + "\n{}" * len(others), first, *others)
        raise InputError(lines, kind=first.kind) if others else first
    if family is not None and (total or len(names) < 2):
        raise Kind.ARGUMENT.error(
            Argument("family", ...) + " is for the trajectories of several visits.",
            "Regime values are means, whatever the outcome's distribution.",
        )
    if family is None:
        binary = np.isin(trial.outcomes[~np.isnan(trial.outcomes)], (0, 1)).all()
        family = "binomial" if binary else "gaussian"
    chosen = None if regimes is None else tuple(structure.named_regimes(design, regimes))
    # Only embedded regimes have names that the script can use.
    structure.named_regimes(design, chosen)
    plan = Plan(
        design=design,
        outcomes=names,
        times=None if times is None else tuple(map(plain, np.ravel(times))),
        total=bool(total),
        regimes=chosen,
        method=method,
        estimate_weights=bool(estimate_weights),
        doubly_robust=bool(doubly_robust),
        impute=bool(impute),
        correlation=correlation,
        family=family,
        cov_type=cov_type,
        greater_is_better=bool(greater_is_better),
        alpha=plain(alpha),
        random_state=plain(random_state),
    )
    used = frame[[column for column in structure.columns(design) if column in frame.columns]].copy()
    for name, values in zip(names, trial.outcomes.T, strict=True):
        used[name] = values
    return Report(run(plan, used, trial, checked.cautions))


class Report:
    """The results of `analyze`. It prints its main tables, and shows in full in a notebook.

    Attributes
    ----------
    estimates : dict
        From the name of each result, such as "value" or "value comparisons", to its `Estimates`.
    warnings : list of str
        What the checks and the fits warned of, and which parts these data could not support.
    """

    def __init__(self, analysis: TrialAnalysis) -> None:
        self._analysis = analysis
        self._title = "Analysis of a sequential multiple assignment randomized trial"
        self._source = ""
        self._loading = "# `data` is the table that was analysed, with one row per participant."
        self._checksum: str | None = None

    @property
    def estimates(self) -> dict[str, Estimates]:
        return {name: result.estimates for name, result in self._analysis.results.items()}

    @property
    def warnings(self) -> list[str]:
        return list(map(ReportWording().text, self._analysis.messages))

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
        analysis, plan = self._analysis, self._analysis.plan
        settings = {field.name: getattr(plan, field.name) for field in fields(plan)}
        return plain_data(
            {
                "versions": _methods.versions(),
                "settings": settings | {"design": design_to_toml(plan.design)},
                "participants": analysis.counts,
                "estimates": self.to_frame().to_dict("records"),
                "tests": {name: vars(test) for name, test in analysis.tests.items()},
                "best_set": analysis.best_set,
                "learned_regime": None if analysis.learner is None else analysis.learner.describe(),
                "warnings": self.warnings,
            }
        )

    def to_html(self, title: str | None = None) -> str:
        """Return the report as one web page, which holds no participant's row.

        Parameters
        ----------
        title : str, optional
            The heading, such as the trial's name.
        """
        analysis = self._analysis
        with recorded():  # Diagnostics refit the models, whose warnings are already listed.
            sections = _sections.findings(analysis) | {
                "Diagnostics": _diagnostics.diagnostics(analysis),
                "Methods": _methods.methods(analysis),
                "Reproducing this report": _methods.reproduction(
                    analysis, self._loading, self._checksum
                ),
            }
        parts = [
            self._source,
            f"Outcome: {analysis.plan.outcome_name}",
            f"smarterlearn {__version__}",
        ]
        return as_html(Document(title or self._title, " · ".join(filter(None, parts)), sections))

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

    def __repr__(self) -> str:
        warnings: Sections = {"Warnings": [Text(message) for message in self.warnings]}
        return "\n\n".join(filter(None, [_sections.main_tables(self._analysis), as_text(warnings)]))

    def _repr_html_(self) -> str:
        import html

        page = html.escape(self.to_html())  # A frame keeps the page's styles out of the notebook.
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 40em; border: 0"></iframe>'


def analysis_of(report: Report) -> TrialAnalysis:
    """The fits and messages behind a report."""
    return report._analysis


def record_source(report: Report, source: str, loading: str, checksum: str | None = None) -> None:
    """Say where the data came from: in words, as the Python that loads them, and as a digest."""
    report._source, report._loading, report._checksum = source, loading, checksum
