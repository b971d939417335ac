"""Pictures a page of a Word report: python docs/images/paper.py. Needs LibreOffice and Poppler."""

import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from smarterlearn.datasets import make_autism
from smarterlearn.report import AnalysisPlan, run_plan

trial = make_autism(n=300, dropout=0.1, random_state=0)
outcome = {"name": "Utterances", "better": "higher", "time_unit": "weeks"}
outcome |= {"columns": list(trial.outcomes), "times": list(trial.times)}
primary = {"role": "primary", "outcome": "Utterances", "compare": {"stage": "A1"}, "margin": 5}
primary |= {"reference": 1, "adjust": ["Y0"], "sensitivity": ["unadjusted"]}
words = {
    "A1": {"label": "First treatment", "levels": {"1": "Therapy", "-1": "Device"}},
    "A2": {"label": "Second treatment", "levels": {"1": "Intensify", "-1": "Add device"}},
    "R": {"levels": {"1": "Responders", "0": "Slow responders"}},
    "age": {"label": "Age"},
    "Y0": {"label": "Baseline utterances"},
}
settings = {"baseline": ["age", "Y0"], "column": words, "outcome": [outcome], "analysis": [primary]}
report = run_plan(AnalysisPlan(trial.design, settings), trial.data)

with tempfile.TemporaryDirectory() as folder:

    def run(command: str) -> str:
        done = subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        return done.stdout.decode()

    report.write(folder, ["docx"])
    run("soffice --headless --convert-to pdf report.docx")
    pages = run("pdftotext report.pdf -").split("\f")
    number = next(i for i, page in enumerate(pages, 1) if "Results of the primary" in page)
    run(f"pdftoppm -r 100 -f {number} -singlefile -png report.pdf page")
    with Image.open(Path(folder, "page.png")) as page:
        page.quantize(24).save(Path(__file__).with_suffix(".png"), optimize=True)
