"""A scratch table holds working values that are written by scans and read by points."""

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

_MAX_BYTES_IN_MEMORY = 2**24


class ScratchTable:
    """This table stores values (K scans, M points, D) in blocks of `block_size` points.

    A large table lies in a nameless file in the working directory, so it takes no memory. It is
    then in single precision, whichever `precision` was asked for.
    """

    def __init__(
        self, shape: tuple[int, int, int], block_size: int, precision: DTypeLike = np.float32
    ) -> None:
        self.shape, self.block_size = shape, block_size
        self._block_bounds = list(pairwise([*range(0, shape[1], block_size), shape[1]]))
        in_memory = np.dtype(precision).itemsize * np.prod(shape) <= _MAX_BYTES_IN_MEMORY
        self._precision = np.dtype(precision if in_memory else np.float32)
        self._point_mask: Array | None = None
        self._file: IO[bytes] = io.BytesIO() if in_memory else tempfile.TemporaryFile(dir=".")  # noqa: SIM115
        self._lock = threading.Lock()
        # Views share the lock, so the file stays open until the table and all its views are gone.
        weakref.finalize(self._lock, self._file.close)

    @classmethod
    def of(cls, values: Array, block_size: int) -> "ScratchTable":
        """Return a table that holds `values` (K, M, D)."""
        table = cls(values.shape, block_size, values.dtype)
        table.write(slice(0, len(values)), values)
        return table

    def write(self, scans: slice, values: Array) -> None:
        """Store the values (k, M, D) of a slice of consecutive scans."""
        for start, stop in self._block_bounds:
            self._write_block(scans.start, start, values[:, start:stop])

    def mapped(self, function: Callable[[Array], Array]) -> "ScratchTable":
        """Replace each block in place by `function` of it, and return the table.

        This must not be called on a view that `only` returned.
        """
        for (start, _), block in zip(self._block_bounds, self.blocks(), strict=True):
            self._write_block(0, start, function(block))
        return self

    def _write_block(self, first_scan: int, start: int, block: Array) -> None:
        """Write values (k, m, D) from `first_scan` on, in the block that begins at `start`."""
        content = np.ascontiguousarray(block, self._precision).data
        with self._lock:
            self._file.seek(self._offset(first_scan, start, start + block.shape[1]))
            self._file.write(content)

    def only(self, point_mask: Array) -> "ScratchTable":
        """Return a view of the table with only the points where `point_mask` (M,) is true."""
        view = copy.copy(self)
        view.shape = (self.shape[0], int(point_mask.sum()), self.shape[2])
        view._point_mask = None if point_mask.all() else point_mask
        return view

    def blocks(self) -> Iterator[Array]:
        """Yield all scans' values (K, m, D), for one block of m points after another."""
        return self._read_blocks(slice(0, self.shape[0]))

    def scans(self, scans: slice) -> Array:
        """Return the values (k, M, D) of a slice of consecutive scans."""
        return np.hstack(list(self._read_blocks(scans)))

    def _read_blocks(self, scans: slice) -> Iterator[Array]:
        """Yield some scans' values (k, m, D) by block, without the points that a view hides."""
        for start, stop in self._block_bounds:
            block = np.empty(
                (scans.stop - scans.start, stop - start, self.shape[2]), self._precision
            )
            with self._lock:
                self._file.seek(self._offset(scans.start, start, stop))
                self._file.readinto(block.data)  # type: ignore[attr-defined]
            if self._point_mask is None:
                yield block
            elif self._point_mask[start:stop].any():
                yield block.compress(self._point_mask[start:stop], axis=1)

    def _offset(self, scan: int, start: int, stop: int) -> int:
        """Return the byte at which a scan begins in the block of the points `start:stop`."""
        n_scans, _, n_components = self.shape
        entries_before = start * n_scans + scan * (stop - start)
        return self._precision.itemsize * n_components * entries_before
