"""The table of methods, by the names that `SMARTERValue(method=...)` takes."""

from smarterlearn._evaluation._methods._aipw import AugmentedMean
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._methods._ipw import CompletersMean
from smarterlearn._evaluation._methods._smarter import ImputedMean

METHODS: dict[str, type[Method]] = {
    "smarter": ImputedMean,
    "ipw": CompletersMean,
    "aipw": AugmentedMean,
}
