"""Design files, and the exports of trial databases and statistical packages."""

from smarterlearn.io._data import read_data
from smarterlearn.io._design_read import design_from_toml, read_design
from smarterlearn.io._design_write import design_to_toml, write_design

__all__ = ["design_from_toml", "design_to_toml", "read_data", "read_design", "write_design"]
