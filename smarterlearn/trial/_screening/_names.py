"""What a column's name says about it."""

import re
from functools import lru_cache
from typing import Literal

NameRole = Literal["person", "place", "nominal", "visit", "imputation", "date"]

_NUMBERED = r"(?:id|identifier|no|nr|num|number|code)"
_PERSON = r"(?:participant|subject|subj|patient|person|record|respondent|client)"
_PLACE = (
    r"(?:site|cent(?:er|re)|clinic|hospital|school|practice|village|ward|class(?:room)?|cluster|"
    r"facility|community|household|therapist|provider|clinician|institution)"
)
_NOMINAL = (
    r"(?:region|country|county|state|district|province|city|zip|postcode|race|ethnicity|ethnic|"
    r"raceethnicity|religion|marital|maritalstatus|diagnosis|occupation|stratum|strata|location)"
)
_PATTERNS: dict[NameRole, str] = {
    "person": rf"(?:study|unique)?(?:{_PERSON}{_NUMBERED}?|"
    r"(?:study|child|student|case|user|pat|pt|usubj|mi|p)?id)|mrn|seqn",
    "place": rf"(?:study|trial|recruit(?:ing|ment)|clinical|enrol+ment)?{_PLACE}{_NUMBERED}?",
    "nominal": rf"{_NOMINAL}(?:{_NUMBERED}|group|cat|category)?",
    "visit": rf"(?:study|redcap)?(?:a?visit|week|month|day|time(?:point)?|wave|occasion|event)"
    rf"(?:{_NUMBERED}|name|n)?",
    "imputation": rf"(?:imputation|imp){_NUMBERED}?|mim|mj",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}


@lru_cache(maxsize=4096)
def _role(name: str) -> NameRole | None:
    bare = re.sub(r"[\W_]+", "", name.casefold())
    for role, pattern in _ROLES.items():
        if pattern.fullmatch(bare):
            return role
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    ends = {word.casefold() for word in words[:1] + words[-1:]}
    measured = re.search(r"day|week|month|year|since|age|time|to\b", " ".join(words).casefold())
    return "date" if ends & {"date", "dob", "datetime", "timestamp"} and not measured else None


def role_of(name: object) -> NameRole | None:
    """What a column of this name usually holds, if the name tells."""
    return _role(name) if isinstance(name, str) else None
