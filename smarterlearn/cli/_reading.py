"""The options that say how to read a trial's export."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from smarterlearn._messages import TrialWarning, recorded
from smarterlearn.cli._options import SEVERAL, OptionalCount
from smarterlearn.cli._terminal import option_error

if TYPE_CHECKING:
    from smarterlearn import SMARTDesign
    from smarterlearn.io import Export


@Parameter(name="*", group=Group("Reading the data", sort_key=3))
@dataclass(frozen=True, kw_only=True)
class ReadOptions:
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
        """The options that were typed."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def load(
        self, path: Path, design: "SMARTDesign", outcomes: list[str], keep: Sequence[str] = ()
    ) -> tuple["Export", list[Warning]]:
        """The file's table, and what reading it warned of. Outcomes in `keep` may hold words."""
        from smarterlearn.io import Source, load

        if len(set(outcomes)) < len(outcomes):
            raise option_error("--outcome names a column twice. List each once.")
        numbers = [column for column in outcomes if column not in keep]
        with recorded(TrialWarning) as cautions:
            export = load(path, design, numbers, Source(**self.given), keep=keep)
        if any("," in str(name) and name not in export.frame for name in export.columns(outcomes)):
            raise option_error("--outcome takes names with spaces between them, not commas.")
        return export, cautions


DEFAULT_READING = ReadOptions()
