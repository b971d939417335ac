"""A margin of non-inferiority or equivalence, as part of the Sample size tab."""

from smarterlearn.app._forms._choices import Form
from smarterlearn.app._forms._fields import Condition, Field, Group, Number, hypothesis_field


class MarginFields:
    """The fields for a margin. It is in standard deviations, or in chance if `binary` holds."""

    def __init__(self, when: Condition, continuous: Condition, binary: Condition) -> None:
        self._hypothesis = hypothesis_field("hypothesis", when=when)
        #: Holds while the trial looks for a difference.
        self.absent = self._hypothesis.being("difference")
        self._by_outcome = [
            self._figures("sd", "in standard deviations", 10, continuous),
            self._figures("chance", "in chance of success (0.1 is ten points)", 1, binary),
        ]
        figures = [field for fields in self._by_outcome for field in fields.values()]
        self.group = Group(
            "Non-inferiority or equivalence",
            [self._hypothesis, *figures],
            when=when,
            folded=True,
            continues=True,
        )

    def _figures(self, key: str, unit: str, high: float, when: Condition) -> dict[str, Field]:
        when += self._hypothesis.being("noninferiority", "equivalence")
        largest = f"The largest difference that does not matter, {unit}."
        true = f"How much better the first of the two really is, {unit}. Usually 0."
        return {
            "margin": Number(f"margin_{key}", "Margin", largest, None, high=high, when=when),
            "effect": Number(
                f"advantage_{key}", "True advantage", true, 0, low=-high, high=high, when=when
            ),
        }

    def read(self, form: Form) -> tuple[dict[str, object], dict[str, Field]]:
        """The planning function's arguments, and the field of each; empty without a margin."""
        for fields in self._by_outcome:
            values = {name: form.read(field) for name, field in fields.items()}
            margin = values["margin"]
            if margin is not None:
                if form.read(self._hypothesis) == "equivalence":
                    values["margin"] = (-margin, margin)
                return values, fields
        return {}, {}
