"""A last visit that few attended."""

import pytest

from smarterlearn import TrialWarning
from smarterlearn.io import read_data


@pytest.mark.parametrize("extra", [99, 61])
def test_a_last_visit_that_few_attended_is_questioned(save, extra):
    rows = [f"{i},{week},1" for i in range(40) for week in (0, 4, 12, *[extra] * (i < 5))]
    path = save("\n".join(["id,week,y", *rows]))
    settings = {"outcomes": "y", "participant": "id", "visit": "week"}
    with pytest.warns(TrialWarning, match=rf"{extra}, has 5 people.*visits=: 0, 4, 12"):
        read_data(path, **settings)
    with pytest.warns(TrialWarning, match="were left out"):
        assert list(read_data(path, visits=[0, 4, 12], **settings))[-1] == "y_12"
