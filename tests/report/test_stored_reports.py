"""Whole reports stay as they are stored: text, tables, script, JSON and the plan's digest."""

import json
import pickle

import pytest

from tests.report.stored_reports import CASES, STORED, as_stored_data, as_stored_text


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
    report = pickle.loads(pickle.dumps(CASES[name]()))
    assert as_stored_text(report) == (STORED / f"{name}.txt").read_text("utf-8")
    stored = leaves(json.loads((STORED / f"{name}.json").read_text("utf-8")))
    for path, value in stored.items():
        if isinstance(value, float):
            stored[path] = pytest.approx(value, rel=1e-6, abs=1e-9)
    assert leaves(as_stored_data(report)) == stored
