"""Run the command line as `python -m wmdrift`."""

import sys

from wmdrift.cli import main

if __name__ == "__main__":
    sys.exit(main())
