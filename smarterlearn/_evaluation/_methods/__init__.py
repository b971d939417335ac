"""The table of methods, by the names that `SMARTERValue(method=...)` takes."""

import numpy as np

from smarterlearn._evaluation._methods._aipw import AIPWMethod
from smarterlearn._evaluation._methods._auxiliary import AuxiliaryAIPW, AuxiliarySMARTer
from smarterlearn._evaluation._methods._base import Method
from smarterlearn._evaluation._methods._ipw import IPWMethod
from smarterlearn._evaluation._methods._smarter import SMARTerMethod
from smarterlearn._evaluation._settings import ValueSettings
from smarterlearn._options import ValueMethod
from smarterlearn.trial import Trial

METHODS: dict[ValueMethod, type[Method]] = {
    "smarter": SMARTerMethod,
    "ipw": IPWMethod,
    "aipw": AIPWMethod,
}
_WITH_AUXILIARY: dict[ValueMethod, type[Method]] = {
    "smarter": AuxiliarySMARTer,
    "aipw": AuxiliaryAIPW,
}


def method_for(settings: ValueSettings, trial: Trial) -> type[Method]:
    """The class that does the work. If nobody is missing, auxiliary columns would add exactly 0."""
    if settings.auxiliary is not None and np.isnan(trial.y).any():
        return _WITH_AUXILIARY[settings.method]
    return METHODS[settings.method]
