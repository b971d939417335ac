"""Errors and warnings with fields, which each front end words for itself."""

from smarterlearn._messages._checks import (
    check_count,
    check_fraction,
    check_option,
    is_number,
    suggestion,
)
from smarterlearn._messages._errors import InputError, Kind, TrialWarning, warn
from smarterlearn._messages._wording import Argument, ByDoor, Phrase, listing, plain
