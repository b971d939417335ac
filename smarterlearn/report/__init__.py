"""A whole analysis of a trial, in one call or from a plan, as text, a web page or a manuscript."""

from smarterlearn._analysis import AnalysisPlan, read_plan, write_plan
from smarterlearn.report._analyze import analyze
from smarterlearn.report._baseline import baseline_table
from smarterlearn.report._blocks import Table, Text
from smarterlearn.report._formats._export import (
    FORMATS,
    check_formats,
    export_files,
    file_patterns,
    write_document,
)
from smarterlearn.report._formats._page import as_html
from smarterlearn.report._formats._text import as_text
from smarterlearn.report._harms import harms_table
from smarterlearn.report._report import (
    Report,
    add_warnings,
    document_of,
    messages_of,
    name_codes,
    record_source,
    set_wording,
    study_of,
    text_of,
    wording_of,
)
from smarterlearn.report._run_plan import check_plan, run_plan, try_plan
from smarterlearn.report._wording import PlanWording

__all__ = [
    "AnalysisPlan",
    "Report",
    "analyze",
    "baseline_table",
    "harms_table",
    "read_plan",
    "run_plan",
    "write_plan",
]
