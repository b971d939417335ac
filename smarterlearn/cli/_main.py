"""Finds the command, runs it, and turns whatever goes wrong into a short message."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from cyclopts import App, CoercionError, CycloptsError, MissingArgumentError, Parameter

from smarterlearn._messages import InputError, recorded
from smarterlearn._version import __version__
from smarterlearn.cli import _analyze, _check, _draft, _examples, _plan, _report
from smarterlearn.cli._options import Count
from smarterlearn.cli._terminal import allow_any_character, print_messages

#: At Python's usual pace, a sixth of a report's time goes into searching new modules for garbage.
_OBJECTS_PER_COLLECTION = 100_000


def app(*, port: Count = 8000, host: str = "127.0.0.1") -> None:
    """Serve a page for planning and analysing a trial in the browser.

    Parameters
    ----------
    port
        The port to listen on; 0 picks a free one.
    host
        The address to listen on. The default is reachable from this computer only.
    """
    from smarterlearn.app import serve

    serve(host=host, port=port)


def _commands() -> App:
    root = App(
        name="smarterlearn",
        help="Plan, check, analyse and report sequential multiple assignment randomized trials.",
        version=__version__,
        help_format="plaintext",  # The other formats load a parser that doubles the start-up time.
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    plan = App(name="plan", help="Work out a trial's size, enrichment or allocation.", sort_key=2)
    for place, command in enumerate(_plan.COMMANDS):
        plan.command(command, sort_key=place)
    root.command(plan)
    # The data come first, or --outcome would take them for one more column.
    usage = "Usage: smarterlearn {} DATA {} [OPTIONS]"
    needs = "--design FILE --outcome COLUMN..."
    root.command(_analyze.analyze, sort_key=0, usage=usage.format("analyze", needs))
    root.command(_report.report, sort_key=0.5, usage=usage.format("report", "--plan FILE"))
    root.command(
        _check.check, sort_key=1, usage=usage.format("check", "--design FILE | --plan FILE")
    )
    root.command(_draft.draft, sort_key=0.2, usage=usage.format("draft", "--treatments COLUMN..."))
    root.command(_examples.simulate, sort_key=3)
    root.command(_examples.demo, sort_key=4)
    root.command(app, sort_key=5)
    return root


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    The status is 0 for success, 1 for input that cannot be used, and 2 for a mistyped command.

    Parameters
    ----------
    arguments : list of str, optional
        What follows ``smarterlearn``; by default the arguments of this process.

    See Also
    --------
    smarterlearn.report.analyze : The command `analyze`, from Python.
    smarterlearn.report.run_plan : The command `report`, from Python.
    """
    allow_any_character()
    if arguments is None:  # The process ends with the command, and need not search for garbage.
        atexit.register(gc.freeze)
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    if tokens[:1] == ["help"]:
        tokens = [*tokens[1:], "--help"]
    try:
        status = _run(tokens)
        sys.stdout.flush()
    except CycloptsError as error:
        print_messages("Error", [f"{_usage_message(error)} See --help."])
        return 2
    except KeyboardInterrupt:
        return 130  # As shells report a process that Ctrl+C ended.
    except BrokenPipeError:  # As after `| head`. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("SMARTERLEARN_TRACEBACK"):
            raise
        print_messages("Error", [_explain(error)])
        return 1
    return status


def _run(tokens: list[str]) -> int:
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        with recorded(UserWarning) as caught:
            return _commands()(tokens, exit_on_error=False, print_error=False) or 0
    finally:
        gc.set_threshold(*thresholds)
        print_messages("Warning", caught)


def _usage_message(error: CycloptsError) -> str:
    """The message for a command line that could not be parsed."""
    error.verbose = False
    message = " ".join(str(error).split())
    # A question is the parser's guess at a misspelt option, which helps more than our words.
    if isinstance(error, MissingArgumentError) and error.argument and not message.endswith("?"):
        command = " ".join(error.command_chain or ())
        if error.argument.name == "DATA":
            return f"Name the data file first, as in: smarterlearn {command} trial.csv ..."
        return f"{command} needs a value for {error.argument.name}."
    if (
        isinstance(error, CoercionError)
        and error.target_type is float
        and error.token
        and "," in error.token.value
    ):
        return f"{message} Write decimals with a point, and put spaces between several values."
    return message


def _explain(error: Exception) -> Exception | str:
    """An error as it is if the user can mend it, and otherwise a request to report it."""
    if isinstance(error, InputError | ImportError | OSError):
        return error
    if isinstance(error, MemoryError):
        return "There is not enough memory for this input."
    return (
        f"smarterlearn failed unexpectedly ({type(error).__name__}: {error}). Please report this; "
        "with SMARTERLEARN_TRACEBACK=1 in the environment it shows where."
    )
