"""Estimate how far a run has come, with each job weighted by its expected time."""

import json
import os
import time
from collections.abc import Callable, Mapping

DURATIONS = "WMDRIFT_DURATIONS"  # the variable in which `wmdrift run` gives each rule's seconds
_MAX_RUNNING_SHARE = 0.9  # the most of its expected work that a running job is credited with


class Progress:
    """This follows the jobs of a run. `counts` gives the number of planned jobs of each rule.

    A job's work is its expected seconds, and the pace is the work done for each second spent.
    """

    def __init__(
        self, counts: Mapping[str, int], clock: Callable[[], float] = time.monotonic
    ) -> None:
        expected = json.loads(os.environ.get(DURATIONS, '{"": 1}'))
        self._work = {rule: expected.get(rule, expected[""]) for rule in counts}
        self._total = sum(self._work[rule] * count for rule, count in counts.items())
        self._clock = clock
        self._running: dict[int, tuple[float, float]] = {}  # each job's work and starting time
        self._done = self._spent = 0.0

    def start(self, job: int, rule: str) -> None:
        self._running[job] = self._work.get(rule, 0.0), self._clock()

    def finish(self, job: int) -> None:
        work, start = self._running.pop(job, (0.0, self._clock()))
        self._done += work
        self._spent = self._spent + self._clock() - start

    def share(self) -> float:
        """Return the share of the work that is done, with an estimate for the running jobs."""
        pace = self._done / self._spent if self._spent else 0.0
        running = self._running.values()
        begun = sum(
            min(pace * (self._clock() - start), _MAX_RUNNING_SHARE * work)
            for work, start in running
        )
        return min((self._done + begun) / self._total, 1.0) if self._total else 1.0
