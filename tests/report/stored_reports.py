"""Whole reports of `analyze` and of plans, as the files in the folder `stored` hold them.

After a deliberate change to a report, rewrite them with `python -m tests.report.stored_reports`,
and read the difference.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from smarterlearn import SMARTDesign, Stage, __version__
from smarterlearn._messages import recorded
from smarterlearn.datasets import make_autism, make_smarter, make_survival
from smarterlearn.report import AnalysisPlan, analyze, document_of, read_plan, run_plan

HERE = Path(__file__).parent
STORED = HERE / "stored"


def _three_arm_design(**settings):
    second = {(arm, 0): ["x", "y", "z"] for arm in "abc"} | {(arm, 1): None for arm in "abc"}
    first = Stage("A1", ["a", "b", "c"], covariates=["age"])
    return SMARTDesign([first, Stage("A2", second, given=["A1", "R"], start=4)], **settings)


def _three_arms():
    return pd.read_csv(STORED / "three_arms.csv")


def visits_with_dropouts():
    trial = make_autism(150, dropout=0.15, random_state=1)
    return analyze(trial.design, trial.data, trial.outcomes, times=trial.times, time_unit="weeks")


def adjusted_lines():
    trial = make_autism(150, random_state=2)
    settings = {"adjust_baseline": True, "trajectory": "piecewise", "learner": "a"}
    return analyze(trial.design, trial.data, trial.outcomes, times=trial.times, **settings)


def binary_with_estimated_weights():
    settings = {"estimate_weights": True, "cov_type": "sandwich", "alpha": 0.1}
    return analyze(_three_arm_design(), _three_arms(), "remitted", **settings)


def total_of_chosen_regimes():
    settings = {"total": True, "greater_is_better": False, "doubly_robust": True}
    settings["regimes"] = ["(a, x)", "(b, y)", "(c, z)"]
    return analyze(_three_arm_design(), _three_arms(), ["Y4", "Y12"], **settings)


def adaptive_enrichment():
    trial = make_smarter(200, 200, random_state=3)
    return analyze(trial.design, trial.data, "Y", borrowing="adaptive", learner="none")


def survival():
    trial = make_survival(250, random_state=4)
    time, event = trial.y.columns
    return analyze(trial.design, trial.data, time, event=event, decision_times=trial.decision_times)


def plan_with_every_key():
    return run_plan(read_plan(HERE / "plan_v1.toml"), STORED / "stepped_care.csv")


def plan_of_three_arms():
    score = {"name": "Score", "columns": ["Y0", "Y4", "Y12"], "times": [0, 4, 12]}
    remission = {"name": "Remission", "columns": ["remitted"], "better": "higher"}
    analyses = [
        {"role": "primary", "outcome": "Score", "compare": {"stage": "A1"}, "subgroups": ["age"]},
        {"role": "secondary", "outcome": "Score", "compare": "all", "summary": "average"},
        {"role": "secondary", "outcome": "Score", "compare": {"stage": "A2"}, "summary": "change"},
        {"role": "exploratory", "outcome": "Remission", "compare": "all", "adjust": ["age"]},
    ]
    settings = {"outcome": [score | {"better": "lower"}, remission], "analysis": analyses}
    return run_plan(AnalysisPlan(_three_arm_design(cluster="clinic"), settings), _three_arms())


def plan_with_enrichment():
    trial = make_autism(150, 60, dropout=0.15, random_state=5)
    outcome = {"name": "Utterances", "columns": list(trial.outcomes), "times": list(trial.times)}
    first, *_, last = trial.design.embedded_regimes()
    regimes = {"regimes": [str(first.name), str(last.name)]}
    analyses = [
        {"compare": regimes, "adjust": ["Y0"], "sensitivity": ["tipping_point", "complete"]},
        {"compare": {"stage": "A1"}, "summary": "average", "adjust": ["Y0", "age"]},
    ]
    settings = {
        "outcome": [outcome | {"better": "higher"}],
        "analysis": [{"role": "primary", "outcome": "Utterances"} | keys for keys in analyses],
    }
    return run_plan(AnalysisPlan(trial.design, settings), trial.data)


CASES = {
    case.__name__: case
    for case in (
        visits_with_dropouts,
        adjusted_lines,
        binary_with_estimated_weights,
        total_of_chosen_regimes,
        adaptive_enrichment,
        survival,
        plan_with_every_key,
        plan_of_three_arms,
        plan_with_enrichment,
    )
}


def _lines(block):
    if block.kind == "figure":
        return [f"[figure {block.name}] {block.caption}", f"  {block.plot} {dict(block.axes)}"]
    if block.kind == "table":
        rows = [" | ".join(row).replace("\n", " / ") for row in (block.header, *block.rows)]
        return [f"[table {block.name}] {block.caption}", *rows, block.note]
    return [f"[{block.kind}] {block.text}"]


def as_stored_text(report):
    """The printed report, then every section with the script and the plan's digest."""
    lines = [repr(report)]
    for heading, blocks in document_of(report).sections.items():
        lines += ["", f"## {heading}", *(line for block in blocks for line in _lines(block))]
    text = re.sub(r"Software: .*\. Random", "Software: ... Random", "\n".join(lines))
    return text.replace(f"smarterlearn {__version__}", "smarterlearn ...") + "\n"


def as_stored_data(report):
    """The report's JSON, without the versions of the software."""
    return {key: value for key, value in report.to_dict().items() if key != "versions"}


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.10g}") if isinstance(value, float) and np.isfinite(value) else value


def _json_lines(data):
    """JSON with a line for each estimate, so that a difference is short."""
    parts = []
    for key, value in _rounded(data).items():
        text = json.dumps(value, indent=1)
        if key == "estimates":
            text = "[\n" + ",\n".join(map(json.dumps, value)) + "\n]"
        parts.append(f"{json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


if __name__ == "__main__":
    for name, case in CASES.items():
        with recorded():
            report = case()
        (STORED / f"{name}.txt").write_text(as_stored_text(report), "utf-8")
        (STORED / f"{name}.json").write_text(_json_lines(as_stored_data(report)), "utf-8")
