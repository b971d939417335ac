"""The planning functions' errors, put beside a field and into the page's words."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from smarterlearn._messages import InputError
from smarterlearn.app._fields import Field, Refusal

#: Those errors name Python arguments, which someone at the page has never seen.
_WORDS = {
    r"^response_rates leaves": "The Design tab's response rates leave",
    r"^response_rates": "The Design tab's response rates",
    r"^costs makes": "These costs make",
    r"^completion must be above 0": "The dropout rate must be below 1",
    r"^completion is 0": "Everyone drops out",
    r"^per_path=(\d+)": r"Having \1 on each path",
    r" Give intervals for the least certain ones\.": "",
    r"^robust": "A maximin allocation",
    r"above alpha": "above the significance level",
}


@contextmanager
def blaming(fields: Mapping[str, Field]) -> Iterator[None]:
    """Refuse with the library's error, beside the field whose argument it starts with."""
    try:
        yield
    except InputError as error:
        message = str(error)
        field = fields.get(re.split(r"\W", message, maxsplit=1)[0])
        for pattern, words in _WORDS.items():
            message = re.sub(pattern, words, message)
        raise Refusal((field, message[:1].upper() + message[1:])) from error
