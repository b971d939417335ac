"""Lists the public names and signatures, the fitted attributes, and the commands' flags.

Usage, after adding to the interface: python -m tests.public_interface > tests/public_interface.txt
"""

import importlib
import inspect
import pkgutil

from sklearn.preprocessing import StandardScaler

import smarterlearn
from smarterlearn.cli._main import _commands
from smarterlearn.datasets import make_autism, make_smarter, make_survival
from smarterlearn.impute import MultipleImputation


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare))


def _members(cls):
    """What the package's own classes define, without what they inherit from scikit-learn."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("smarterlearn")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names):
        if not name.startswith("_") and not name.endswith("_request"):
            member = getattr(cls, name, None)
            yield name + (_signature(member) if callable(member) else "")


def _is_built_by_users(cls):
    """Results are made by the package, so their constructors are not part of the promise."""
    plain = ("Stage", "SMARTDesign", "Regime", "Estimates", "Boundaries", "AnalysisPlan")
    return cls.__name__ in plain or hasattr(cls, "get_metadata_routing")


def _names():
    """One line per name, with the arguments of whatever can be called."""
    packages = [info.name for info in pkgutil.iter_modules(smarterlearn.__path__) if info.ispkg]
    seen = set()
    for path in ["smarterlearn", *(f"smarterlearn.{name}" for name in packages)]:
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", ()):
            value, title = getattr(module, name), f"{path}.{name}"
            if not callable(value) or value in seen:
                yield title
                continue
            seen.add(value)
            is_class = inspect.isclass(value)
            yield title + ("" if is_class and not _is_built_by_users(value) else _signature(value))
            yield from (f"{title}.{member}" for member in (_members(value) if is_class else ()))


def _fits():
    """One fit of each estimator, with the settings that give it the most attributes."""
    trial, enriched = make_autism(random_state=0), make_smarter(400, 400, random_state=0)
    design, data, visits = trial.design, trial.data, trial.data[trial.outcomes]
    for learner in (smarterlearn.AutoLearner, smarterlearn.ALearner, smarterlearn.QLearner):
        yield learner(design).fit(data, data["Y36"])
    value = smarterlearn.SMARTERValue(enriched.design, method="aipw", borrowing="adaptive")
    yield value.fit(enriched.data, enriched.y)
    gee = smarterlearn.WeightedReplicatedGEE(design, times=trial.times, correlation="ar1")
    yield gee.fit(data, visits)
    gaps = visits.assign(Y36=data["Y36"].mask(data.index % 10 == 0))
    yield MultipleImputation(gee, n_imputations=2, random_state=0).fit(data, gaps)
    yield smarterlearn.CovariateTransformer(design, StandardScaler()).fit(data)
    trial = make_survival(random_state=0)
    survival = smarterlearn.SMARTSurvival(trial.design, decision_times=trial.decision_times)
    yield survival.fit(trial.data, trial.y)


def _fitted_attributes():
    for model in _fits():
        names = (name for name in dir(model) if name.endswith("_") and not name.startswith("_"))
        yield f"fitted {type(model).__name__}: {' '.join(n for n in names if hasattr(model, n))}"


def _flags(app, defaults, command="smarterlearn"):
    if app.default_command:
        for argument in app.assemble_argument_collection(default_parameter=defaults):
            if argument.parameter.parse is not False and not argument.children:
                yield f"{command} {' '.join(dict.fromkeys(argument.names))}"
    for name in sorted(name for name in app if not name.startswith("-")):
        yield from _flags(app[name], defaults, f"{command} {name}")


def interface():
    root = _commands()
    return [*_names(), *_fitted_attributes(), *_flags(root, root.default_parameter)]


if __name__ == "__main__":
    print(*interface(), sep="\n")
