"""Plan, analyse and report sequential multiple assignment randomized trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from smarterlearn._compat import forward_moved_names
from smarterlearn._version import __version__

if TYPE_CHECKING:
    from smarterlearn._messages import InputError, TrialWarning
    from smarterlearn._preprocess import CovariateTransformer
    from smarterlearn.inference import Estimates
    from smarterlearn.learning import ALearner, AutoLearner, QLearner
    from smarterlearn.survival import SMARTSurvival
    from smarterlearn.trajectories import WeightedReplicatedGEE
    from smarterlearn.trial import Regime, SMARTDesign, Stage, to_wide
    from smarterlearn.value import SMARTERValue

__all__ = [
    "ALearner",
    "AutoLearner",
    "CovariateTransformer",
    "Estimates",
    "InputError",
    "QLearner",
    "Regime",
    "SMARTDesign",
    "SMARTERValue",
    "SMARTSurvival",
    "Stage",
    "TrialWarning",
    "WeightedReplicatedGEE",
    "__version__",
    "to_wide",
]

# Names load on first use, so that `smarterlearn --help` does not wait for scikit-learn.
_HOMES = {
    "ALearner": "learning",
    "AutoLearner": "learning",
    "CovariateTransformer": "_preprocess",
    "Estimates": "inference",
    "InputError": "_messages",
    "QLearner": "learning",
    "Regime": "trial",
    "SMARTDesign": "trial",
    "SMARTERValue": "value",
    "SMARTSurvival": "survival",
    "Stage": "trial",
    "TrialWarning": "_messages",
    "WeightedReplicatedGEE": "trajectories",
    "to_wide": "trial",
}
_MODULES = (
    "datasets",
    "impute",
    "io",
    "model_selection",
    "monitoring",
    "planning",
    "plotting",
    "report",
    "survival",
)

forward_moved_names()


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
