"""Checkpoints, from which an interrupted fit goes on to the same result."""

import hashlib
import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wmdrift.core.arrays import flatten, unflatten
from wmdrift.core.errors import InputError
from wmdrift.io import storage
from wmdrift.methods.hdmm import em
from wmdrift.methods.hdmm.parameters import Mixture, Poses

INTERVAL = 3.0  # seconds between checkpoints, at least


class Checkpoint:
    """A file that holds the states of a fit's stages so far.

    `key` holds everything that the fit depends on. A file that was saved with another key is
    ignored.
    """

    def __init__(self, path: Path, key: Any) -> None:
        self._path = path
        self._key = hashlib.sha256(json.dumps(key).encode()).hexdigest()
        self._last_saved = -float("inf")

    def save_if_due(self, states: Sequence[em.State]) -> None:
        """Save the stages' states, if `INTERVAL` has passed and a fit can resume from them."""
        iteration = len(states[-1].objective)
        if time.monotonic() < self._last_saved + INTERVAL or not em.searches_at(iteration):
            return
        arrays: dict[str, Any] = {"key": self._key, "converged": [s.converged for s in states]}
        for n, state in enumerate(states):
            arrays |= flatten(f"mixture{n}", state.mixture) | flatten(f"poses{n}", state.poses)
            arrays[f"objective{n}"] = state.objective
        storage.write_arrays(self._path, arrays)
        self._last_saved = time.monotonic()

    def resume(self) -> list[em.State]:
        """Return the saved states, or none if the file is missing, faulty or of another fit."""
        try:
            arrays = storage.read_arrays(self._path)
        except InputError:
            return []
        if str(arrays.get("key")) != self._key:
            return []
        print(f"Resuming from the checkpoint {self._path}", file=sys.stderr, flush=True)
        return [
            em.State(
                unflatten(Mixture, f"mixture{n}", arrays),
                unflatten(Poses, f"poses{n}", arrays),
                tuple(arrays[f"objective{n}"].tolist()),
                bool(converged),
            )
            for n, converged in enumerate(arrays["converged"])
        ]

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)
