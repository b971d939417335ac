"""Turns the attributes in a pickle of an earlier release into those of today's class.

A class in one of these tables sets ``__setstate__ = restore_state``. The tables go by today's name
of the class, and apply to its subclasses too.
"""

import copy
import inspect
import re
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple


class Computed(NamedTuple):
    """An added attribute whose value is made on unpickling, from the other attributes."""

    make: Callable[[dict[str, Any]], object]


def _new(path: str) -> Computed:
    """A new instance of a class below `smarterlearn`, which cannot be imported from here yet."""
    module, _, name = path.rpartition(".")
    return Computed(lambda state: getattr(import_module(f"smarterlearn.{module}"), name)())


def _adjusted_for(state: dict[str, Any]) -> object:
    """The covariates that a `SMARTERValue` adjusted for, which only a new evaluation can tell."""
    if "_estimand" not in state:
        return ()
    evaluation = import_module("smarterlearn._evaluation")
    result = evaluation.evaluate(state["_estimand"], state["_analysis"].settings)
    return evaluation.adjustment(result).covariates


def _are_differences(state: dict[str, Any]) -> object:
    """Whether every row's name has a minus sign or "vs" outside the brackets of a regime."""
    return all(
        any(
            name.count("(", 0, sign.start()) == name.count(")", 0, sign.start())
            for sign in re.finditer(" - | vs ", name)
        )
        for name in map(str, state["_names"])
    )


def _option_pairs(state: dict[str, Any]) -> object:
    """The options of each main effect by subgroup, which a release kept in the rows' names."""
    pair = import_module("smarterlearn.inference").OptionPair
    pattern = re.compile(r"([^(].*?): (.*?) vs (.*?)((?: \| .*)?(?:, (?:odds )?ratio)?)")
    found = {name: pattern.fullmatch(name) for name in state["comparisons"]}
    return {name: pair(*match.groups()) for name, match in found.items() if match}


def _study(state: dict[str, Any]) -> object:
    """A report's results, from the analysis that release 0.1 kept in their place."""
    return import_module("smarterlearn._compat._reports").study_from(state.pop("_analysis"))


#: By class, from an attribute's released name to today's.
RENAMED: dict[str, dict[str, str]] = {
    "SMARTERValue": {"_question": "_estimand"},
    "Formula": {"user": "title"},
    "HistoryTerms": {"user": "title"},
    "SklearnRegressor": {"user": "title"},
    "StageFeatures": {"user": "title"},
    "EnrichedComparison": {
        "estimation": "factors",
        "whole": "mean_weight",
        "first": "first_weight",
    },
    "PathLayout": {"routes": "paths", "blocks": "randomizations", "forks": "possible_responses"},
    "TreatmentPath": {"turns": "responses"},
    "ByFrontEnd": {"doors": "front_ends"},
    "TrajectoryFit": {"covariance": "_regular"},
}
#: By class, attributes that are no longer kept, or are made again when they are needed.
DROPPED: dict[str, tuple[str, ...]] = {
    "TrajectoryFit": ("results", "statsmodels"),
}
#: By class, attributes that a release lacked, with the values that its objects stood for.
ADDED: dict[str, dict[str, Any]] = {
    "DesignCurve": {"_kept": None},
    "Estimates": {
        "_support": None,
        "_counts": None,
        "_subgroups": None,
        "_differences": Computed(_are_differences),
        "_greater_is_better": None,
        "_influence": None,
        "_joint": None,
    },
    "Support": {"ceiling": float("inf")},
    "Estimand": {"on_odds": False, "origin": None},
    "Subgroups": {"option_pairs": Computed(_option_pairs)},
    "SMARTERValue": {
        "_adjusted": Computed(_adjusted_for),
        "_borrow": _new("value._borrow.BorrowingRule"),
        "_unfilled": {},
        "_predictors": (),
    },
    "BootstrapIntervals": {"_baseline": _new("_models.BaselineFill"), "_remarks": ()},
    "Formula": {
        "has_offset": False,
        "offset_variables": (),
        "_code": _new("_models._formulas._freeze.FrozenCode"),
        "_by_row": True,
    },
    "Sandwich": {"keeps": True},
    "ImputedAnalysis": {"visit_weights": None},
    "VariableLayout": {"levels": None},
    "TrajectoryFit": {"weighted_by": (), "sample_weight": None, "stacked_names": None},
    "WeightedReplicatedGEE": {"_ordinal": None},
    "LearnedRule": {
        "baseline": _new("_models.BaselineFill"),
        "reads": Computed(lambda state: state["features"].columns),
        "ranges": {},
    },
    "BaseLearner": {
        "_observed": Computed(lambda state: state.get("_trial")),
        "_ranges": {},
        "_made": None,
    },
    "FittedStage": {"charges": None, "realistic": None},
    "LearnerSettings": {
        "all_interactions": False,
        "costs": None,
        "budget": None,
        "min_probability": 0.0,
    },
    "QFunction": {"sizes": Computed(lambda state: (1.0,) * len(state["features"].names))},
    "ValueSettings": {"auxiliary": None, "no_choice": ()},
    "Sensitivity": {"scale": "difference"},
    "ValueAnalysis": {"outcome": None, "remarks": ()},
    "AllocationProblem": {"clusters": None},
    "Clustering": {"cv": 0.0},
    "Inflation": {"cluster_cv": 0.0, "event_probability": None},
    "_GlobalTestCurve": {"wishart_df": float("inf"), "mean_weight": 0.0},
    "Criterion": {"reach": None},
    "PathLayout": {"response_value": 1},
    "FollowUp": {
        "competing": Computed(lambda state: state["event"] & False),
        "dropout": Computed(lambda state: ~state["event"] & ~state["left"]),
        "reached": Computed(lambda state: state["due"]),
    },
    "LogRankTest": {"_notes": ()},
    "SurvivalAnalysis": {"codes": _new("survival._codes.EventCodes"), "censoring_covariates": ()},
    "Timeline": {"competing": Computed(lambda state: state["event"] & False)},
    "WeightedGroups": {"tally": "", "competing": False, "censoring": None, "labels": ()},
    "Report": {
        "_study": Computed(_study),
        "_wording": _new("report._wording.ReportWording"),
        "_checksum": None,
    },
}


def restore_state(self: Any, state: dict[str, Any]) -> None:
    """Set the attributes of an unpickled object, whichever release pickled it."""
    renamed, dropped, added = _changes(self.__class__)
    attributes = {renamed.get(name, name): v for name, v in state.items() if name not in dropped}
    for name in added.keys() - attributes.keys():
        value = added[name]
        is_computed = isinstance(value, Computed)
        attributes[name] = value.make(attributes) if is_computed else copy.copy(value)
    vars(self).update(attributes)


@cache
def _changes(cls: type) -> tuple[dict[str, str], set[str], dict[str, Any]]:
    renamed: dict[str, str] = {}
    dropped: set[str] = set()
    added = _parameter_defaults(cls)
    for base in reversed(cls.__mro__):
        renamed |= RENAMED.get(base.__name__, {})
        dropped |= set(DROPPED.get(base.__name__, ()))
        added |= ADDED.get(base.__name__, {})
    return renamed, dropped, added


def _parameter_defaults(cls: type) -> dict[str, Any]:
    """An estimator's parameter that is newer than the pickle takes its default."""
    if not hasattr(cls, "get_params"):
        return {}
    parameters = inspect.signature(cls).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
