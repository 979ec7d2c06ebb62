"""A table of working values that is written by scans and read by points."""

import copy
import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from wmdrift.core.arrays import Array

_IN_MEMORY = 2**24  # bytes


class ScratchTable:
    """Values (K scans, M points, D), laid out in blocks of `block_size` points.

    A large table lies in a nameless file in the working directory, so it takes no memory. It is
    then in single precision, whichever `precision` was asked for.
    """

    def __init__(
        self, shape: tuple[int, int, int], block_size: int, precision: DTypeLike = np.float32
    ) -> None:
        self.shape, self.block_size = shape, block_size
        self._spans = list(pairwise([*range(0, shape[1], block_size), shape[1]]))
        small = np.dtype(precision).itemsize * np.prod(shape) <= _IN_MEMORY
        self._precision = np.dtype(precision if small else np.float32)
        self._kept: Array | None = None
        self._file: IO[bytes] = io.BytesIO() if small else tempfile.TemporaryFile(dir=".")  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self._lock, self._file.close)  # once no view is left either

    @classmethod
    def of(cls, values: Array, block_size: int) -> "ScratchTable":
        table = cls(values.shape, block_size, values.dtype)
        table.write(slice(0, len(values)), values)
        return table

    def write(self, scans: slice, values: Array) -> None:
        """Store the values (k, M, D) of a run of scans."""
        for start, stop in self._spans:
            self._write(scans.start, start, values[:, start:stop])

    def mapped(self, function: Callable[[Array], Array]) -> "ScratchTable":
        """Replace each block of a whole table by a function of it, and return the table."""
        for (start, _), block in zip(self._spans, self.blocks(), strict=True):
            self._write(0, start, function(block))
        return self

    def _write(self, scan: int, start: int, part: Array) -> None:
        content = np.ascontiguousarray(part, self._precision).data
        with self._lock:
            self._file.seek(self._offset(scan, start, start + part.shape[1]))
            self._file.write(content)

    def only(self, kept: Array) -> "ScratchTable":
        """Return a view of the points that a mask (M,) keeps."""
        view = copy.copy(self)
        view.shape = (self.shape[0], int(kept.sum()), self.shape[2])
        view._kept = None if kept.all() else kept
        return view

    def blocks(self) -> Iterator[Array]:
        """Give all scans' values (K, m, D), for one run of points after another."""
        return self._parts(slice(0, self.shape[0]))

    def scans(self, scans: slice) -> Array:
        """Return the values (k, M, D) of a run of scans."""
        return np.hstack(list(self._parts(scans)))

    def _parts(self, scans: slice) -> Iterator[Array]:
        for start, stop in self._spans:
            part = np.empty(
                (scans.stop - scans.start, stop - start, self.shape[2]), self._precision
            )
            with self._lock:
                self._file.seek(self._offset(scans.start, start, stop))
                self._file.readinto(part.data)  # type: ignore[attr-defined]
            if self._kept is None:
                yield part
            elif self._kept[start:stop].any():
                yield part.compress(self._kept[start:stop], axis=1)

    def _offset(self, scan: int, start: int, stop: int) -> int:
        return (
            self._precision.itemsize
            * self.shape[2]
            * (start * self.shape[0] + scan * (stop - start))
        )
