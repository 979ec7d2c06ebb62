"""Define hybrid point sets, which have a position, a fibre axis and scalar values at each point."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError

MIN_POINTS = 4  # in a set that is to be fitted


@dataclass(frozen=True, eq=False)
class PointSet:
    """A point set holds one participant's points in one region.

    `position` is (N, 3) in world RAS mm. `axis` is (N, 3) in world RAS; it is scaled to length
    one and its sign is ignored. None stands for a scan without axes, which cannot be fitted,
    and is kept as NaN. `scalars` maps names to (N,) arrays. `"fa"` takes part in the
    fit; other scalars are only read out, and may hold NaN.
    """

    position: Array
    axis: Array
    scalars: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        position = np.array(self.position, float)
        has_axes = self.axis is not None
        axis = np.array(self.axis, float) if has_axes else np.full(position.shape, np.nan)
        scalars = {name: np.array(values, float) for name, values in self.scalars.items()}
        if position.ndim != 2 or position.shape[1] != 3:
            raise InputError(f"position must have shape (N, 3), got {position.shape}")
        if axis.shape != position.shape:
            raise InputError(f"axis must have shape {position.shape}, got {axis.shape}")
        for name, values in scalars.items():
            if values.shape != (len(position),):
                raise InputError(f"{name} must have shape ({len(position)},), got {values.shape}")
        axis = axes.unit(axis)
        if not np.isfinite(position).all():
            raise InputError("position holds NaN or infinity. Remove those points.")
        if has_axes and not np.isfinite(axis).all():
            raise InputError("axis holds NaN or infinity, or a zero vector. Remove those points.")
        if "fa" in scalars and not np.isfinite(scalars["fa"]).all():
            raise InputError("fa holds NaN or infinity. Remove those points.")
        object.__setattr__(self, "position", position)
        object.__setattr__(self, "axis", axis)
        object.__setattr__(self, "scalars", scalars)

    @classmethod
    def of(cls, position: Array, axis: Array, scalars: Mapping[str, Array]) -> "PointSet":
        """Return a point set, taking an `axis` that is all NaN to mean a scan without axes."""
        axis_or_none: Any = None if len(axis) and np.isnan(axis).all() else axis
        return cls(position, axis_or_none, scalars)

    @property
    def has_axes(self) -> bool:
        return not np.isnan(self.axis).any()

    def __len__(self) -> int:
        return len(self.position)
