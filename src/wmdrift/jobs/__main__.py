"""`python -m wmdrift.jobs STEP THREADS`: one job of the workflow."""

import sys

from wmdrift.jobs import step

sys.exit(step.run(sys.stdin))
