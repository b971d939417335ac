"""Whole reports stay as they are stored: text, tables, script, JSON and the plan's digest."""

import json
import pickle
from functools import cache

import pytest
from statsmodels.genmod.generalized_estimating_equations import GEE

from smarterlearn._estimator import TrialEstimator
from tests.report.stored_reports import CASES, STORED, as_stored_data, as_stored_text


@cache
def report_of(name):
    return pickle.loads(pickle.dumps(CASES[name]()))


def leaves(value, path=()):
    if isinstance(value, dict):
        items = value.items()
    elif isinstance(value, list):
        items = enumerate(value)
    else:
        return {path: value}
    return {p: leaf for key, item in items for p, leaf in leaves(item, (*path, key)).items()}


@pytest.mark.parametrize("name", CASES)
def test_a_report_is_as_stored(name):
    report = report_of(name)
    assert as_stored_text(report) == (STORED / f"{name}.txt").read_text("utf-8")
    stored = leaves(json.loads((STORED / f"{name}.json").read_text("utf-8")))
    for path, value in stored.items():
        if isinstance(value, float):
            stored[path] = pytest.approx(value, rel=1e-6, abs=1e-9)
    assert leaves(as_stored_data(report)) == stored


def refuse_to_fit(self, *arguments, **settings):
    raise AssertionError(f"{type(self).__name__} was fitted while a report was rendered")


def subclasses(cls):
    return [cls, *(found for child in cls.__subclasses__() for found in subclasses(child))]


@pytest.mark.parametrize("name", CASES)
def test_rendering_fits_nothing(name, monkeypatch, tmp_path):
    report = report_of(name)
    for cls in subclasses(TrialEstimator):
        for method in {"fit", "_fit_once", "_fit_trial"} & set(vars(cls)):
            monkeypatch.setattr(cls, method, refuse_to_fit)
    monkeypatch.setattr(GEE, "fit", refuse_to_fit)
    assert as_stored_text(report) == (STORED / f"{name}.txt").read_text("utf-8")
    assert report.to_dict()["estimates"]
    assert report.tables
    if name in ("visits_with_dropouts", "plan_with_every_key"):  # They have every kind of figure.
        written = report.write(tmp_path, ["html", "docx", "xlsx", "tex", "png"])
        assert {"report.html", "report.docx", "tables.xlsx"} <= {path.name for path in written}
