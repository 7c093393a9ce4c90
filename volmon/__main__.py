"""`python -m volmon` runs the command."""

import sys

from streamer.cli.app import main

if __name__ == "__main__":
    sys.exit(main())
