"""The page words the library's errors from their fields."""

import pytest

from smarterlearn import SMARTDesign, planning
from smarterlearn.app._forms._fields import FormError, Number
from smarterlearn.app._forms._wording import errors_at_fields

DESIGN = SMARTDesign.nonresponders_rerandomized()
ENRICHED = {"variance_ratio": 1, "effect": 0.5, "power": 0.8, "completion": 0}
FREE = {"A1": {1: 0, -1: 0}, "A2": {1: 0, -1: 0}}


@pytest.mark.parametrize(
    ("function", "arguments", "blamed", "words"),
    [
        ("plan_enrichment", {**ENRICHED, "m": 0}, "completion", "Everyone drops out and nobody"),
        (
            "plan_enrichment",
            {**ENRICHED, "timing": "before_assessment"},
            "completion",
            "The dropout rate must be below 1 when",
        ),
        ("optimal_allocation", {"budget": 9, "costs": FREE}, "costs", "These costs make the"),
        ("size_pilot", {"per_path": 900, "probability": 0.9}, "per_path", "Having 900 on each"),
        (
            "size_regimes",
            {"effect": 0.5, "power": 0.01},
            "power",
            "Power must be a number above the significance level",
        ),
    ],
)
def test_an_error_goes_to_its_field_in_the_words_of_the_page(function, arguments, blamed, words):
    field = Number("field", "Field", "", 0)
    with pytest.raises(FormError) as error, errors_at_fields({blamed: field}):
        getattr(planning, function)(DESIGN, 0.4, **arguments)
    ((found, message),) = error.value.problems
    assert found is field
    assert message.startswith(words)
