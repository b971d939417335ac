"""Everything about the pickles of earlier releases: moved names, and old state to today's."""

from smarterlearn._compat._forwarder import forward_moved_names
from smarterlearn._compat._state import restore_state
