"""A whole analysis of a trial, in one call or from a plan, as text, a web page or a manuscript."""

from smarterlearn.report._analyze import analyze
from smarterlearn.report._baseline import baseline_table
from smarterlearn.report._blocks import Table, Text
from smarterlearn.report._contents import main_tables
from smarterlearn.report._export import FORMATS, check_formats, export_files, write_document
from smarterlearn.report._fields import field_of, without_field
from smarterlearn.report._inputs import checked_table
from smarterlearn.report._page import as_html
from smarterlearn.report._plan import regime_names
from smarterlearn.report._plan_file import AnalysisPlan, plan_from_toml, read_plan, write_plan
from smarterlearn.report._prepare import file_origin, visit_times
from smarterlearn.report._report import (
    Report,
    add_warnings,
    analysis_of,
    document_of,
    messages_of,
    record_source,
    run_plan,
    set_wording,
    text_of,
    wording_of,
)
from smarterlearn.report._steps import call
from smarterlearn.report._study import check_plan, tried
from smarterlearn.report._text import as_text
from smarterlearn.report._wording import PlanWording

__all__ = [
    "AnalysisPlan",
    "Report",
    "analyze",
    "baseline_table",
    "read_plan",
    "run_plan",
    "write_plan",
]
