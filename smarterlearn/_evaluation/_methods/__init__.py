"""The table of methods, by the names that `SMARTERValue(method=...)` takes."""

from smarterlearn._evaluation._methods._aipw import AIPWMethod
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._methods._ipw import IPWMethod
from smarterlearn._evaluation._methods._smarter import SMARTerMethod
from smarterlearn._options import ValueMethod

METHODS: dict[ValueMethod, type[Method]] = {
    "smarter": SMARTerMethod,
    "ipw": IPWMethod,
    "aipw": AIPWMethod,
}
