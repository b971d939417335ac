"""Checks of the arguments of `analyze` that each exist, but not with one another."""

from collections.abc import Sequence
from typing import Any

from smarterlearn._analysis._learning import LEARNERS
from smarterlearn._analysis._outcome import Outcome
from smarterlearn._messages import Argument, Kind, Phrase, Words, must_be
from smarterlearn._options import LEARNER, Borrowing, ValueMethod
from smarterlearn.model_selection import innermost_estimator
from smarterlearn.trial import SMARTDesign

_FLAGS = ("impute", "total", "estimate_weights")
_OF_SURVIVAL = ("decision_times", "horizon", "event_codes", "censoring_covariates")
#: The arguments of the trajectories, and what to say to someone who gives them without visits.
_OF_TRAJECTORIES: dict[str, Words] = {
    "family": "Regime values are means, whatever the outcome's distribution.",
    "correlation": "",
    "trajectory": "",
    "impute": "Regime values allow for dropouts without it, and for blank covariates with "
    + Argument("missing_baseline", "mean")
    + ".",
}


def refuse_idle(given: Sequence[str], outcome: Outcome) -> None:
    """Refuse arguments that would have no effect on this kind of outcome."""
    for name in given:
        argument = Argument(name, True if name in _FLAGS else ...)
        if name in _OF_SURVIVAL:
            if not outcome.censored:
                problem = Phrase("{} is for a survival outcome.", argument)
                raise Kind.ARGUMENT.error(problem, "Name its " + Argument("event", ...) + " too.")
        elif outcome.censored:
            raise Kind.ARGUMENT.error(Phrase("{} does not go with a survival outcome.", argument))
        elif name in _OF_TRAJECTORIES and not outcome.repeated:
            problem = Phrase("{} is for the trajectories of several visits.", argument)
            raise Kind.ARGUMENT.error(problem, _OF_TRAJECTORIES[name])
    if outcome.censored and len(outcome.columns) != 1:
        raise Kind.OUTCOME.error(
            "With " + Argument("event", ...) + ", the outcome is one column of times."
        )


def value_method(
    method: ValueMethod | None, outcome: Outcome, adjust_baseline: bool, borrowing: Borrowing
) -> ValueMethod:
    """The estimator of values: by default "smarter", or "aipw" where another argument needs it."""
    if outcome.censored or not (adjust_baseline or borrowing == "adaptive"):
        return "smarter" if method is None else method
    if method not in (None, "aipw"):
        asked = Argument("borrowing", borrowing)
        if adjust_baseline:
            asked = Argument("adjust_baseline", True)
        problem = Phrase("{} needs {}.", asked, Argument("method", "aipw"))
        raise Kind.ARGUMENT.error(problem, "Leave out " + Argument("method", ...) + ".")
    return "aipw"


def checked_learner(learner: Any, design: SMARTDesign, outcome: Outcome, robust: bool) -> Any:
    """A key of `LEARNERS`, None, or the user's own estimator."""
    if learner is None or isinstance(learner, bool):
        learner = "none" if learner is False else "q"
    word = None
    if isinstance(learner, str | type):
        words = {name.casefold(): word for word, name in LEARNERS.items()}
        name = learner if isinstance(learner, str) else learner.__name__
        learner = word = words.get(name.casefold(), name)
        LEARNER.check(word)
    else:
        _check_own_learner(learner, design, outcome)
    if robust and word != "q":
        asked, needed = Argument("doubly_robust", True), Argument("learner", "q")
        raise Kind.ARGUMENT.error(Phrase("{} goes only with {}.", asked, needed))
    return None if word == "none" else learner


def _check_own_learner(learner: Any, design: SMARTDesign, outcome: Outcome) -> None:
    inner: Any = innermost_estimator(learner)
    if inner.design != design and not outcome.censored:
        raise Kind.ARGUMENT.error(Argument("learner") + " was made for another design.")
    if not hasattr(inner, "describe"):
        raise must_be("learner", "a QLearner, an AutoLearner or an ALearner", learner)
    if inner.greater_is_better != outcome.greater_is_better:
        raise Kind.ARGUMENT.error(
            Phrase("{} has greater_is_better={}, ", Argument("learner"), inner.greater_is_better)
            + f"but the analysis has {outcome.greater_is_better}.",
            "Give both the same.",
        )
