"""A web page for planning and analysing a trial. It needs the ``app`` extra."""

from smarterlearn.app._serve import serve

__all__ = ["serve"]
