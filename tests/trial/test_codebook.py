"""Words for a table's columns and codes."""

import pytest

from smarterlearn import InputError
from smarterlearn.trial import Codebook


def test_a_codebook_names_a_value_however_it_is_stored():
    codebook = Codebook({"R": "Response"}, {"R": {1: "Yes", "0": "Non-responders"}})
    assert {codebook.level("R", value) for value in (1, 1.0, "1", True)} == {"Yes"}
    facts = [codebook.fact("R", value) for value in (1, 0, 2, None)]
    assert facts == ["Response: Yes", "Non-responders", "Response = 2", "Response = blank"]
    assert [codebook.option("A1", value) for value in ("CBT", -1.0)] == ["CBT", "A1 = -1"]
    with pytest.raises(InputError, match="dict of dicts"):
        Codebook(levels={"R": ["No", "Yes"]})
