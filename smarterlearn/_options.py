"""The options that several front ends share, each declared once.

A `Literal` holds an option's choices. Signatures are annotated with it, and checks take their
choices from it. An `Option` adds what the command line, a plan and the web page call it.

Commands import this module to print their help, so it loads no numerical library.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from smarterlearn._messages import check_option

ValueMethod = Literal["smarter", "ipw", "aipw"]
CovType = Literal["small_sample", "sandwich"]
ValueCovType = Literal[CovType, "bootstrap"]
GEECovType = Literal[CovType, "CR2", "CR3"]
Borrowing = Literal["full", "adaptive"]
MissingBaseline = Literal["error", "mean"]
Scale = Literal["difference", "ratio", "odds_ratio"]
Trajectory = Literal["saturated", "piecewise", "spline"]
Correlation = Literal["independence", "exchangeable", "ar1", "car1", "unstructured"]
FamilyName = Literal["gaussian", "binomial", "poisson"]
GEEFamilyName = Literal[FamilyName, "ordinal"]
LearnerName = Literal["q", "auto", "a", "none"]

MultiplicityAdjustment = Literal["simultaneous", "bonferroni", "holm"]
DropoutTiming = Literal["before_assessment", "after_assessment", "after_randomization"]
EnrichmentMethod = Literal["smarter", "aipw"]
SpendingFunction = Literal["obrien_fleming", "pocock"]
SizeAim = Literal["regimes", "main-effect", "global-test", "best-regime", "survival"]
RandomStreams = Literal["by_position", "by_name"]

Role = Literal["primary", "secondary", "exploratory"]
Better = Literal["higher", "lower"]
MissingData = Literal["model", "impute", "complete", "failure"]
Strategy = Literal["treatment_policy", "hypothetical"]
PlanOutcomeModel = Literal["auto", "pooled"]
SensitivityCheck = Literal["unadjusted", "complete", "impute", "failure", "tipping_point"]
ColumnKind = Literal["category", "number", "skewed"]


@dataclass(frozen=True)
class Option:
    """An option with fixed choices, under the name that each front end has for it."""

    #: The argument in Python.
    name: str
    #: The `Literal` of its choices.
    literal: Any
    #: On the command line; None if no command takes it.
    flag: str | None = None
    #: In an analysis plan; None if no plan takes it.
    plan_key: str | None = None
    #: On the web page.
    label: str = ""
    #: The page's words for each choice; by default the choice with a capital.
    words: Mapping[str, str] = field(default_factory=dict)

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.literal)

    @property
    def menu(self) -> dict[str, str]:
        """Each choice with its words, for the page."""
        return {choice: self.words.get(choice, choice.capitalize()) for choice in self.choices}

    def check(self, value: object) -> None:
        """Refuse a value that is not among the choices, and suggest the nearest."""
        check_option(self.name, value, self.choices)


METHOD = Option("method", ValueMethod, flag="--method")
COV_TYPE = Option("cov_type", CovType, flag="--cov-type")
BORROWING = Option("borrowing", Borrowing, flag="--borrowing")
MISSING_BASELINE = Option("missing_baseline", MissingBaseline, flag="--missing-baseline")
SCALE = Option("scale", Scale, plan_key="scale", label="Scale", words={"odds_ratio": "Odds ratio"})
TRAJECTORY = Option("trajectory", Trajectory, flag="--trajectory")
CORRELATION = Option("correlation", Correlation, flag="--correlation")
FAMILY = Option("family", FamilyName, flag="--family")
LEARNER = Option("learner", LearnerName, flag="--learner", plan_key="learn")

AIM = Option("aim", SizeAim, flag="--aim")
DROPOUT_TIMING = Option(
    "timing",
    DropoutTiming,
    flag="--timing",
    label="When do they leave?",
    words={
        "before_assessment": "Before their response is assessed",
        "after_assessment": "Between assessment and randomization",
        "after_randomization": "After the second randomization",
    },
)
ENRICHMENT_METHOD = Option(
    "method",
    EnrichmentMethod,
    flag="--method",
    label="Planned analysis",
    words={"smarter": "SMARTer estimator", "aipw": "Augmented estimator (AIPW)"},
)
# No flag here: --spending also takes a number, so its choices are not fixed.
SPENDING = Option(
    "spending",
    SpendingFunction,
    label="Boundaries",
    words={"obrien_fleming": "O'Brien-Fleming type", "pocock": "Pocock type"},
)

ROLE = Option("role", Role, plan_key="role", label="Role")
BETTER = Option(
    "better",
    Better,
    plan_key="better",
    label="Which is better?",
    words={"higher": "Higher values", "lower": "Lower values"},
)
MISSING_DATA = Option(
    "missing",
    MissingData,
    plan_key="missing",
    label="Missing outcomes",
    words={
        "model": "Predict them from what is known",
        "impute": "Use multiple imputation",
        "complete": "Use only those who finished",
        "failure": "Count them as failures",
    },
)
SENSITIVITY = Option(
    "sensitivity",
    SensitivityCheck,
    plan_key="sensitivity",
    label="Sensitivity analyses",
    words={
        "unadjusted": "Without adjustment",
        "complete": "Only those who finished",
        "impute": "Multiple imputation",
        "failure": "Missing is failure",
        "tipping_point": "Tipping point for dropouts",
    },
)
STRATEGY = Option(
    "strategies",
    Strategy,
    plan_key="strategies",
    label="Strategy",
    words={
        "treatment_policy": "Use the outcome as observed",
        "hypothetical": "Predict the outcome without the event",
    },
)
OUTCOME_MODEL = Option(
    "outcome_model",
    PlanOutcomeModel,
    plan_key="outcome_model",
    label="Slopes of the covariates",
    words={"auto": "One for each arm", "pooled": "One for all arms"},
)
COLUMN_KIND = Option(
    "kinds",
    ColumnKind,
    plan_key="kind",
    words={
        "category": "Categories: n (%)",
        "number": "Numbers: mean (SD)",
        "skewed": "Skewed: median (quartiles)",
    },
)
