"""Lets pickles of earlier releases find the classes that have moved or been renamed since."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

#: From a class's path in a release to its path today, both below `smarterlearn`.
MOVED = {
    "impute._analysis.Replicate": "impute._analysis.ImputedFits",
    "impute._analysis.Analysis": "impute._analysis.ImputedAnalysis",
    "impute._table.Layout": "impute._table.VariableLayout",
    "inference._regime_value._cells.EmptyCellError": "_evaluation._cells.EmptyCellError",
    "inference._regime_value._evaluate.Question": "_evaluation._estimand.Estimand",
    "inference._regime_value._settings.Settings": "_evaluation._settings.ValueSettings",
    "inference._regime_value._variance.Spread": "_evaluation._variance.Spread",
    "inference._regime_value._variance.SmallSampleDf": "_evaluation._variance.SmallSampleDf",
    "learning._induction.Step": "learning._induction.InductionStep",
    "learning._regressors.Learner": "learning._regressors.SklearnRegressor",
    "learning._settings.Settings": "learning._settings.LearnerSettings",
    "learning._stage_model.StageModel": "learning._q_function.QFunction",
    "planning._allocation._Criterion": "planning._optimize.Criterion",
    "planning._allocation._Problem": "planning._optimize.AllocationProblem",
    "planning._population.Layout": "planning._population.PathLayout",
    "report._analysis.Result": "report._engine.ReportedEstimates",
    "report._analysis.Analysis": "report._analysis.TrialAnalysis",
    "trajectories._choices.Factor": "trajectories._choices.ChoiceFactor",
    "trajectories._fit.Fit": "trajectories._fit.TrajectoryFit",
    "trajectories._settings.Settings": "trajectories._settings.MeanSettings",
    "trajectories._solver.Solution": "trajectories._solver.Root",
    "trajectories._statsmodels.BlockDiagonal": "trajectories._results.BlockDiagonal",
    "trajectories._statsmodels._Results": "trajectories._results.ReplicatedResults",
    "trial._features.StageFeatures": "_models._features.StageFeatures",
    "trial._formula.Formula": "_models._formula.Formula",
    "trial._messages.InputError": "_messages._errors.InputError",
    "trial._messages.TrialWarning": "_messages._errors.TrialWarning",
    "trial._preprocess.CovariateTransformer": "_preprocess.CovariateTransformer",
    "trial._terms.Menu": "_models._terms.Menu",
    "trial._terms.Factor": "_models._terms.Factor",
    "value._analysis.Analysis": "_evaluation._analysis.ValueAnalysis",
}
_OLD_MODULES = {
    "smarterlearn." + old.rsplit(".", depth)[0]
    for old in MOVED
    for depth in range(1, old.count(".") + 1)
}


class _Forwarder(MetaPathFinder, Loader):
    """Gives each released module a `__getattr__` for what has left it, even if all of it has."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:
            spec = ModuleSpec(name, None, is_package=True)
        spec.loader, spec.loader_state = self, spec.loader
        return spec

    def exec_module(self, module: Any) -> None:
        def forward(name: str) -> Any:
            if (new := MOVED.get(f"{module.__name__.partition('.')[2]}.{name}")) is None:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, name = new.rpartition(".")
            return getattr(import_module(f"smarterlearn.{home}"), name)

        if (loader := module.__spec__.loader_state) is not None:
            module.__loader__ = module.__spec__.loader = loader
            loader.exec_module(module)
        module.__getattr__ = forward


sys.meta_path.insert(0, _Forwarder())
