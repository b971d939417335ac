"""``python -m smarterlearn`` runs the command line."""

import sys

from smarterlearn.cli import main

if __name__ == "__main__":
    sys.exit(main())
