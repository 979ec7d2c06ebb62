"""Progress lines for a long fit."""

import sys
import time
from collections.abc import Sequence

from wmdrift.methods.hdmm import em
from wmdrift.methods.hdmm.template import Trace


class Progress:
    """A `Watcher` that prints a line as each stage starts, and then every few seconds."""

    def __init__(self, label: str = "", interval: float = 5.0) -> None:
        self._label = label
        self._interval = interval
        self._started = self._printed = time.monotonic()

    def __call__(self, states: Sequence[em.State]) -> None:
        now = time.monotonic()
        trace = Trace.of(states[-1])
        if len(trace.objective) == 1 or now - self._printed > self._interval:
            self._printed = now
            print(
                f"{self._label}{trace.stage} stage, M = {trace.components}, iteration "
                f"{len(trace.objective)}: objective {trace.objective[-1]:.4f}, "
                f"σ = {states[-1].mixture.variance ** 0.5:.2f} mm ({now - self._started:.0f} s)",
                file=sys.stderr,
                flush=True,
            )
