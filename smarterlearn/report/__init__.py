"""A whole analysis of a trial in one call, as text, tables or a self-contained web page."""

from smarterlearn.report._baseline import baseline_table
from smarterlearn.report._blocks import Table, Text
from smarterlearn.report._methods import call
from smarterlearn.report._report import Report, analysis_of, analyze, record_source
from smarterlearn.report._sections import main_tables
from smarterlearn.report._text import as_text

__all__ = ["Report", "analyze", "baseline_table"]
