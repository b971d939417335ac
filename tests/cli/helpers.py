"""What the tests of several commands share."""

from pathlib import Path

from smarterlearn import SMARTDesign

ANALYZE = "analyze t.csv --design t.toml --outcome"


PROTOTYPE = SMARTDesign.nonresponders_rerandomized()


def files():
    return sorted(path.name for path in Path().iterdir())
