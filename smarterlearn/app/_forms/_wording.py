"""The library's errors, put beside a field and into the page's words."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from smarterlearn._messages import Argument, InputError, Wording, is_number
from smarterlearn.app._forms._fields import Field, FormError

#: Errors name Python arguments, which someone at the page has never seen.
_WORDS = {
    "response_rates": "the Design tab's response rates",
    "robust": "a maximin allocation",
    "cluster_size": "a size of cluster",
    "hazard_ratio": "the hazard ratio",
    "fractions": "the looks",
    "looks": "interim looks",
    "alpha": "the significance level",
    "base_rate": "the comparator's chance of success",
    "cluster_cost": "the cost of a cluster",
    "cluster_cv": "the variation in the clusters' sizes",
    "completion": "the completion rate",
    "design": "the design",
    "event_probability": "the share with an event",
    "icc": "the intraclass correlation",
    "m": "the enrichment sample",
    "margin": "the margin",
    "n": "the number of participants",
    "regimes": "the choice of regimes",
    "two_sided": "the direction of the test",
    "weights": "the importances",
}


class PageWording(Wording):
    """Messages in the terms of the page's fields."""

    front_end = "page"

    def argument(self, argument: Argument) -> str:
        if argument.name == "per_path" and argument.value is not None:
            return f"having {argument.value} on each path"
        words = _WORDS.get(argument.name, argument.name.replace("_", " "))
        return f"{words} ({argument.value:g})" if is_number(argument.value) else words


@contextmanager
def errors_at_fields(fields: Mapping[str, Field]) -> Iterator[None]:
    """Refuse with the library's error, beside the field of the argument that it names."""
    try:
        yield
    except InputError as error:
        field, message = fields.get(error.argument or ""), PageWording().text(error)
        raise FormError((field, message[:1].upper() + message[1:])) from error
