"""The command that runs an analysis plan."""

from pathlib import Path
from typing import Annotated

from smarterlearn.cli._options import SEVERAL
from smarterlearn.cli._outputs import Outputs
from smarterlearn.cli._terminal import reword_errors


def report(
    data: Path,
    /,
    *,
    plan: Path,
    output: Path | None = None,
    format: Annotated[list[str] | None, SEVERAL] = None,
    csv: Path | None = None,
    json: Path | None = None,
) -> None:
    """Carry out an analysis plan, and write the tables and figures of a paper.

    Parameters
    ----------
    data
        A CSV, TSV, Excel, SPSS, SAS or Stata file.
    plan
        The plan file, which names the design file. smarterlearn draft writes a first one.
    output
        Write the report for Word and the web, its tables and its figures to this folder.
    format
        Some of html, docx, xlsx, tex, pdf, svg, png and tiff, for --output. By default not tiff.
    csv
        Write every estimate to this CSV file.
    json
        Write estimates, tests, settings and warnings to this JSON file.
    """
    from tqdm import tqdm

    from smarterlearn.report import PlanWording, messages_of, read_plan, run_plan, wording_of

    with reword_errors(PlanWording()):
        settings = read_plan(plan)
    design = plan.parent / settings.to_dict()["design"]
    outputs = Outputs(output, format, None, csv, json, sources=[data, plan, design])
    by_participant = "participant" in settings.to_dict().get("read", {})
    with (
        reword_errors(PlanWording(by_participant)),
        tqdm(delay=2, leave=False, disable=None) as bar,
    ):

        def progress(done: int, total: int, what: str) -> None:
            bar.total, bar.desc = total, what
            bar.update(done - bar.n)

        found = run_plan(settings, data, progress=progress)
    outputs.deliver(found, messages_of(found), wording_of(found))
