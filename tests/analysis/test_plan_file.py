import copy
import hashlib
import pickle
import shutil
from pathlib import Path

import pytest

from smarterlearn import InputError, SMARTDesign
from smarterlearn._analysis import field_of, without_field
from smarterlearn.io import write_design
from smarterlearn.report import AnalysisPlan, read_plan, write_plan

PLAN = Path(__file__).parents[1] / "report" / "plan_v1.toml"
SETTINGS = {
    "outcome": [
        {"name": "Y", "columns": ["Y0", "Y4", "Y12"], "times": [0, 4, 12], "better": "lower"},
        {"name": "T", "columns": ["weeks"], "event": "relapsed", "better": "higher"},
    ],
    "analysis": [
        {"role": "primary", "outcome": "Y", "compare": {"stage": "A1"}},
        {"role": "secondary", "outcome": "T", "compare": "all"},
    ],
}


def test_a_file_is_written_back_as_it_was_with_its_design(tmp_path, design):
    plan = read_plan(PLAN)
    assert plan.design == design
    assert plan.sha256 == hashlib.sha256(PLAN.read_bytes()).hexdigest()
    write_plan(plan, tmp_path / "copy.toml")
    assert (tmp_path / "copy.toml").read_bytes() == PLAN.read_bytes()
    assert read_plan(tmp_path / "copy.toml") == plan == pickle.loads(pickle.dumps(plan))


def test_settings_come_back_from_their_file(tmp_path, design):
    settings = read_plan(PLAN).to_dict()
    settings["title"] = 'A "title"\nwith \\ and \x7f, é'
    settings["column"]["a b.c"] = {"levels": {"=1+1": "<b>&"}}
    plan = AnalysisPlan(design, settings)
    write_plan(plan, tmp_path / "plan.toml")
    assert read_plan(tmp_path / "plan.toml").to_dict() == settings
    assert plan.sha256 == hashlib.sha256((tmp_path / "plan.toml").read_bytes()).hexdigest()
    settings["alpha"] = 0.2
    assert plan.to_dict()["alpha"] == 0.05


def test_another_design_is_never_replaced(tmp_path, design):
    write_design(SMARTDesign.nonresponders_rerandomized(), tmp_path / "design.toml")
    with pytest.raises(InputError, match="holds another design"):
        write_plan(AnalysisPlan(design, SETTINGS), tmp_path / "plan.toml")
    assert [path.name for path in tmp_path.iterdir()] == ["design.toml"]


def test_a_file_from_windows_is_read(tmp_path):
    shutil.copy(PLAN.with_name("design_v1.toml"), tmp_path)
    (tmp_path / "p.toml").write_bytes(PLAN.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_plan(tmp_path / "p.toml") == read_plan(PLAN)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        (("version",), 2, "Upgrade smarterlearn"),
        (("basline",), ["age"], "Did you mean 'baseline'"),
        (("alpha",), 0.95, "did you mean 0.05"),
        (("seed",), -1, "whole number"),
        (("learn",), "forest", "'q', 'auto', 'a'"),
        (("read", "decimal"), "x", "not known"),
        (("read", "mising"), [9], "Did you mean 'missing'"),
        (("column", "age", "range"), [9, 1], "the lowest and the highest"),
        (("column", "A1", "levels", "2"), "Other", "Choose one of '1', '-1'"),
        (("column", "A1", "levels", "1"), "-1", "Two treatments are named"),
        (("outcome",), {"name": "Y"}, "double brackets"),
        (("outcome", 0, "better"), None, "missing. Give one of 'higher', 'lower'"),
        (("outcome", 0, "columns"), ["Y0", "Y0"], "listed twice"),
        (("outcome", 0, "horizon"), 12, "only with an outcome that has an event"),
        (("outcome", 1, "name"), "Y", "Two outcomes are named"),
        (("outcome", 1, "decision_times", "A1"), "day", "not known"),
        (("analysis", 0, "formula"), "Y ~ A1", "not known"),
        (("analysis", 0, "role"), "primry", "Did you mean 'primary'"),
        (("analysis", 0, "outcome"), "y", "Did you mean 'Y'"),
        (("analysis", 0, "compare"), "A1", "stage = "),
        (("analysis", 0, "compare", "stage"), "R", "Choose one of 'A1', 'A2'"),
        (("analysis", 0, "adjust"), ["Y4"], "no baseline covariate"),
        (("analysis", 0, "adjust"), ["R"], "no baseline covariate"),
        (("analysis", 0, "adjust"), ["A1"], "no baseline covariate"),
        (("analysis", 0, "adjust"), ["relapsed"], "no baseline covariate"),
        (("analysis", 0, "subgroups"), ["Y4"], "not known before 'A1'"),
        (("analysis", 0, "summary"), "hazard_ratio", "'final', 'average', 'change'"),
        (("analysis", 1, "missing"), "impute", "allow for censoring"),
        (("analysis", 1, "subgroups"), ["sex"], "need one comparison"),
    ],
)
def test_a_fault_is_named_at_its_place(design, field, value, message):
    table = settings = copy.deepcopy(SETTINGS)
    for key in field[:-1]:
        table = table[key] if isinstance(key, int) else table.setdefault(key, {})
    table[field[-1]] = value
    with pytest.raises(InputError, match=message) as caught:
        AnalysisPlan(design, settings)
    assert field_of(caught.value) == field
    place = str(caught.value).removesuffix(str(without_field(caught.value)))
    assert place.endswith(f"{field[-1]}: ")


def test_a_later_stage_takes_subgroups_from_before_it(design):
    later = {"role": "primary", "outcome": "Y", "compare": {"stage": "A2"}}
    plan = AnalysisPlan(design, SETTINGS | {"analysis": [later | {"subgroups": ["Y4", "A1"]}]})
    assert plan.to_dict()["analysis"][0]["subgroups"] == ["Y4", "A1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,A1\n1,1\n", "another kind of file"),
        ("version = 1\nlearn = True", "lower case"),
        ('version = 1\n[[stage]]\ntreatment = "A1"', "looks like a design file"),
        ('version = 1\ndesign = "absent.toml"', "design: There is no file"),
        ('design = "design_v1.toml"', "version: This is missing"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, message):
    shutil.copy(PLAN.with_name("design_v1.toml"), tmp_path)
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(InputError, match=rf"plan\.toml: .*{message}"):
        read_plan(tmp_path / "plan.toml")
