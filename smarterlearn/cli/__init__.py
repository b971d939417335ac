"""The ``smarterlearn`` command.

Its modules import the rest of the package inside the commands, so that help appears at once.
"""

from smarterlearn.cli._main import main

__all__ = ["main"]
