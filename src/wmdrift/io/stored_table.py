"""Read parts of a stored array that has a row for each scan."""

import mmap
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array, scan_chunks
from wmdrift.core.errors import InputError


class StoredTable:
    """This `Table` lies in a file, and returns its values in single precision.

    The pages of a mapped file count as a job's memory once they were read, so they are released
    after every few scans. The table has `n_scans` rows. If `stored_scans` is given, the `stored`
    array holds only the rows with those indices.
    """

    def __init__(
        self, path: Path, stored: Array, n_scans: int, stored_scans: Array | None = None
    ) -> None:
        self._path, self._stored = path, stored
        self.shape = (n_scans, *stored.shape[1:])
        self._rows = np.full(n_scans, -1)  # each scan's row in `stored`, or -1 if it has none
        self._rows[slice(None) if stored_scans is None else stored_scans] = np.arange(len(stored))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        scans, points = key if isinstance(key, tuple) else (key, slice(None))
        rows = np.atleast_1d(self._rows[scans])
        if (rows < 0).any():
            raise InputError(
                f"{self._path}: holds the positions of a few scans only. Remove 'compact' from "
                "the study file, and run it again."
            )
        values = np.empty((len(rows), *self._stored[:0, points].shape[1:]), np.float32)
        for chunk in scan_chunks(len(rows), self.shape[1]):
            for n, row in enumerate(rows[chunk], chunk.start):
                values[n] = self._stored[row, points]
            _release_pages(self._stored)
        return values if np.ndim(self._rows[scans]) else values[0]


def _release_pages(array: Any) -> None:
    """Unmap the pages of the file that an array lies in. They are mapped again on demand."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap):
        array.madvise(mmap.MADV_DONTNEED)
