"""All the results of one report."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from smarterlearn._analysis._results import AnalysisResult, LearnedResult, Omission
from smarterlearn._analysis._sample import Sample
from smarterlearn._analysis._script._expression import Expression
from smarterlearn._compat import restore_state
from smarterlearn._messages import Phrase
from smarterlearn.trial import SMARTDesign

if TYPE_CHECKING:
    from smarterlearn._analysis._arguments._settings import AnalyzeSettings
    from smarterlearn._analysis._plans._entries import ParsedPlan
    from smarterlearn._analysis._plans._file import AnalysisPlan


@dataclass(frozen=True)
class Origin:
    """Where the data came from: in words, as the Python that loads them, and as a digest."""

    name: str = ""
    loading: str = "# `data` is the table that was analysed, with one row per participant."
    checksum: str | None = None
    #: Whether the rows are labelled by participant, and not numbered as in the file.
    by_participant: bool = False


@dataclass(kw_only=True)
class Study:
    """The analyses of one trial's data, whichever front end asked for them."""

    #: The whole trial, although an analysis may stop at an earlier stage.
    design: SMARTDesign
    #: With those who were only screened.
    everyone: pd.DataFrame
    #: Without them, if the two differ.
    entered: pd.DataFrame | None = None
    #: Their table with the harms as numbers, if a plan lists any.
    harms: pd.DataFrame | None = None
    #: Each outcome as it was recorded.
    samples: list[Sample] = field(default_factory=list)
    #: The leading analysis comes first.
    results: list[AnalysisResult] = field(default_factory=list)
    learned: LearnedResult | None = None
    warnings: list[Warning | str] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)
    #: What the script prints, and the comments between.
    steps: list[Expression | str] = field(default_factory=list)
    origin: Origin = field(default_factory=Origin)
    #: What was asked for: the arguments of `analyze`, or else a plan and what it says.
    settings: "AnalyzeSettings | None" = None
    plan: "AnalysisPlan | None" = None
    parsed: "ParsedPlan | None" = None

    __setstate__ = restore_state

    @property
    def lead(self) -> AnalysisResult:
        """The first analysis, whose outcome the flow of participants is about."""
        return self.results[0]

    @property
    def messages(self) -> list[Warning | str | Phrase]:
        """The warnings and the omissions, for a front end to word."""
        return [*self.warnings, *(omission.message for omission in self.omissions)]
