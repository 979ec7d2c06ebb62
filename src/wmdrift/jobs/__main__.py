"""`python -m wmdrift.jobs` is a worker, which reads a job from each line of standard input."""

from wmdrift.jobs import step

step.work()
