"""Whether clusters are randomized. It is one choice about the design, which two tabs show."""

from dataclasses import replace

from smarterlearn.app._forms._fields import Choice, Condition, Number
from smarterlearn.app._planning._setup import TrialSetup

#: The column that a saved design expects, unless a loaded one names another.
CLUSTER_COLUMN = "cluster"

UNIT = Choice(
    "unit",
    "Who is randomized?",
    "Clusters are whole clinics, schools or the like. This holds for every tab.",
    "people",
    options={"people": "Individuals", "clusters": "Clusters"},
)
_ICC = Number(
    "icc",
    "Intraclass correlation",
    "How alike the outcomes of two people in one cluster are, from 0 to 1.",
    0.05,
    ends="[)",
    step=0.01,
)


class ClusterFields:
    """A tab's fields for clusters. Their ids start with `prefix`."""

    def __init__(self, setup: TrialSetup, prefix: str = "", when: Condition = ()) -> None:
        self._from_file, self._when = setup.clusters_from_file, when
        self.unit = replace(UNIT, id=prefix + UNIT.id, same_as=UNIT.id)
        if self._from_file:
            hint = "The design file randomizes clusters."
            self.unit = replace(self.unit, help=hint, default="clusters", locked=True)
        self.icc = self.figure(replace(_ICC, id=prefix + _ICC.id, same_as=_ICC.id))

    def figure(self, field: Number) -> Number:
        """A field that is shown for clusters. A loaded trial gets no made-up figure."""
        when = self._when + self.unit.being("clusters") + field.when
        return replace(field, when=when, default=None if self._from_file else field.default)
