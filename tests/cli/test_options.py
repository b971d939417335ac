"""The commands take their flags and choices from the shared options."""

import pytest

from smarterlearn import _options
from smarterlearn.cli._main import _commands

FLAGGED = {
    name: option
    for name, option in vars(_options).items()
    if isinstance(option, _options.Option) and option.flag
}


def flags_with_choices(app, defaults):
    """Each flag that has fixed choices, in a command or in any command below it."""
    if app.default_command:
        for argument in app.assemble_argument_collection(default_parameter=defaults):
            if argument.get_choices():
                yield argument.name, tuple(argument.get_choices())
    for name in app:
        if not name.startswith("-"):
            yield from flags_with_choices(app[name], defaults)


@pytest.fixture(scope="module")
def flags():
    root = _commands()
    return set(flags_with_choices(root, root.default_parameter))


@pytest.mark.parametrize("name", FLAGGED)
def test_each_options_flag_exists_with_exactly_its_choices(flags, name):
    assert (FLAGGED[name].flag, FLAGGED[name].choices) in flags


def test_no_command_declares_choices_of_its_own(flags):
    assert flags <= {(option.flag, option.choices) for option in FLAGGED.values()}
