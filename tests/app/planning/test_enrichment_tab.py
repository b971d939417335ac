"""The Enrichment tab."""

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn.app._planning import _enrichment_tab
from tests.app.planning.helpers import Session, rows


def test_enrichment_says_when_no_sample_is_enough():
    session = Session(fixed="n", starters=20)
    page = str(_enrichment_tab.show(session.enrichment(), session.design()))
    assert f"Start with at least {session.enrichment().result.min_n}" in page


def test_enrichment_when_everyone_drops_out():
    session = Session(enrichment_dropout=1)
    page = _enrichment_tab.show(session.enrichment(), session.design())
    assert rows(page, "trials")[1][1] == "–"
