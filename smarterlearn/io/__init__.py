"""Design files, and the exports of trial databases and statistical packages."""

from smarterlearn.io._check import Checked, check_table
from smarterlearn.io._disk import (
    FilePath,
    as_path,
    check_targets,
    marked_encoding,
    path_key,
    read_bytes,
    write_files,
    write_folder,
)
from smarterlearn.io._draft._design import Draft, draft_design, make_draft
from smarterlearn.io._draft._events import read_event
from smarterlearn.io._draft._guess import ColumnGuess, likely_columns
from smarterlearn.io._draft._outcome import DraftOutcome, decision_time
from smarterlearn.io._draft._plan import draft_plan
from smarterlearn.io._export import csv_text, json_text, plain_data
from smarterlearn.io._tables._data import Export, Source, load, read_data
from smarterlearn.io._tables._value_labels import ValueLabels
from smarterlearn.io._toml._design_read import design_from_toml, read_design
from smarterlearn.io._toml._design_write import design_to_toml, write_design
from smarterlearn.io._toml._parse import PLAN_FILE, TomlKind, decode_toml, parse_toml
from smarterlearn.io._toml._write import toml_pair

__all__ = [
    "design_from_toml",
    "design_to_toml",
    "draft_design",
    "read_data",
    "read_design",
    "write_design",
]
