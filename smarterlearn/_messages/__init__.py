"""Errors and warnings with fields, which each front end words for itself."""

from smarterlearn._messages._callers import inside_sklearn
from smarterlearn._messages._checks import (
    check_alpha,
    check_count,
    check_fraction,
    check_option,
    is_number,
    must_be,
    suggestion,
)
from smarterlearn._messages._errors import (
    InputError,
    Kind,
    Message,
    TrialWarning,
    Words,
    prefixed,
    sort_of,
    warn,
)
from smarterlearn._messages._recorder import recorded
from smarterlearn._messages._wording import (
    Argument,
    ByFrontEnd,
    FileWording,
    Identifying,
    Phrase,
    RowList,
    Wording,
    counted,
    first_part,
    listing,
    plain,
)
