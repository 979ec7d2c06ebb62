"""A `Header` holds what is known of an image file before its voxels are read."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid


@dataclass(frozen=True, eq=False)
class Header:
    """A header gives an image's geometry, and says where its voxels are and how to read them.

    `read()` returns the scaled values as float32, in `shape`. They lie in `data_file` from byte
    `offset`, at `itemsize` bytes each. `gradients` is the table (V, 4) of an MRtrix image that
    carries one. `standard` says that the header places the image in MNI or Talairach space.
    """

    path: Path
    shape: tuple[int, ...]
    affine: Array
    data_file: Path
    offset: int
    itemsize: float
    read: Callable[[], Array]
    gradients: Array | None = None
    standard: bool = False

    @property
    def grid(self) -> Grid:
        return Grid((*self.shape, 1, 1)[:3], self.affine)

    @property
    def volumes(self) -> tuple[int, ...]:
        """The dimensions after the three spatial ones, without those of length one."""
        return tuple(n for n in self.shape[3:] if n != 1)
