"""Make participants from one scan, by a known deformation, planted changes and noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.fields import tensors

_WAVES = 96
_CHUNK = 20_000  # points


@dataclass(frozen=True, eq=False)
class Field:
    """A smooth random field of C channels: a sum of plane waves, exact at any point."""

    frequency: Array  # (3, W) in radians per mm
    phase: Array  # (W,)
    amplitude: Array  # (W, C)

    @classmethod
    def random(cls, rng: np.random.Generator, size: float, length: float, channels: int) -> "Field":
        """Draw a field with standard deviation `size` and correlation exp(−d² / 2 length²).

        The distance d and `length` are in mm.
        """
        amplitude = rng.normal(size=(_WAVES, channels))
        amplitude *= size * np.sqrt(2) / np.linalg.norm(amplitude, axis=0)
        return cls(
            rng.normal(size=(3, _WAVES)) / length, rng.uniform(0, 2 * np.pi, _WAVES), amplitude
        )

    def __call__(self, points: Array) -> Array:
        """Return the values (..., C) at points (..., 3)."""
        return self._sum(points, self.phase, self.amplitude)

    def gradient(self, points: Array) -> Array:
        """Return the derivatives (..., C, 3), per mm."""
        slopes = (self.amplitude[:, :, None] * self.frequency.T[:, None]).reshape(_WAVES, -1)
        derivatives = self._sum(points, self.phase + np.pi / 2, slopes)
        return derivatives.reshape(*points.shape[:-1], -1, 3)

    def _sum(self, points: Array, phase: Array, weights: Array) -> Array:
        """Return Σ weights × sin(frequency · x + phase) over the waves, at points x (..., 3)."""
        flat = points.reshape(-1, 3)
        chunks = np.array_split(flat, len(flat) // _CHUNK + 1)
        sums = [
            np.sin((chunk @ self.frequency + phase).astype(np.float32)) @ weights
            for chunk in chunks
        ]
        return np.concatenate(sums).reshape(*points.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Deformation:
    """The true map from a participant's world to the source scan's: linear · x + field(x)."""

    field: Field
    linear: Array

    @classmethod
    def seeded(
        cls, seed: Sequence[int], size: float, length: float, pose: float = 0.0
    ) -> "Deformation":
        """Draw a deformation whose displacement has the SD `size` along each axis, in mm.

        `length` is its correlation length in mm. `pose` is the SD, in radians, of each component of
        a rotation about the origin. Half of it is the SD of the log stretch along each axis.
        """
        rng = np.random.default_rng(seed)
        rotation = Rotation.from_rotvec(rng.normal(0, pose, 3)).as_matrix()
        return cls(
            Field.random(rng, size, length, 3), rotation * np.exp(rng.normal(0, pose / 2, 3))
        )

    def __call__(self, points: Array) -> Array:
        return points @ self.linear.T + self.field(points)

    def jacobian(self, points: Array) -> Array:
        """Return the Jacobian matrices (..., 3, 3) at points (..., 3)."""
        return self.linear + self.field.gradient(points)


@dataclass(frozen=True)
class Change:
    """A ball, in the source's world, where FA falls by `fa_drop` and fibres turn by `turn`°."""

    centre: Sequence[float]
    radius: float
    fa_drop: float = 0.0
    turn: float = 0.0

    def distance(self, points: Array) -> Array:
        """Return the distance in mm of points (..., 3) from the ball's centre."""
        return np.linalg.norm(points - np.asarray(self.centre), axis=-1)


def simulate(
    source: Maps,
    grid: Grid,
    deformation: Deformation,
    changes: Sequence[Change],
    noise: float,
    rng: np.random.Generator,
) -> Image:
    """Return a participant's packed tensors (X, Y, Z, 6) in world RAS and mm²/s; zero outside.

    `noise` is the SD of each tensor component, as a share of tissue's MD.
    """
    points = grid.points()
    source_points = deformation(points)
    sample = source.sample(source_points)
    inside = np.isfinite(sample.scalars["fa"])
    points, source_points, axis = points[inside], source_points[inside], sample.axis[inside]
    fa = sample.scalars["fa"][inside]
    md = sample.scalars["md"][inside] if "md" in sample.scalars else tensors.TISSUE_MD
    for change in changes:
        in_ball = change.distance(source_points) <= change.radius
        fa[in_ball] = np.maximum(fa[in_ball] - change.fa_drop, 0.01)
        if change.turn:
            axis[in_ball] = turned(
                axis[in_ball], *_main_and_rarest_directions(source, change), change.turn
            )
    packed = tensors.compose(axes.turn_back(axis, deformation.jacobian(points)), fa, md)
    # Off-diagonal components get less, so that the noise favours no direction.
    component_scale = np.sqrt([1, 1, 1, 0.5, 0.5, 0.5])
    packed += rng.normal(size=packed.shape) * noise * tensors.TISSUE_MD * component_scale
    data = np.zeros((*grid.shape, 6), np.float32)
    data[inside] = packed
    return Image(data, grid.affine)


def _main_and_rarest_directions(source: Maps, change: Change) -> tuple[Array, Array]:
    """Return the two directions (3,) that the fibres in a change's ball follow most and least.

    Fibres are turned towards the second, since a turn within the plane in which a tract bends could
    not be told from a shift along the tract.
    """
    in_ball = source.valid & (change.distance(source.grid.points()) <= change.radius)
    scatter = source.scalars["fa"][in_ball] ** 2 @ axes.dyad(source.axis[in_ball].astype(float))
    rarest, _, main = np.linalg.eigh(axes.unpack(scatter))[1].T
    return main, rarest


def turned(axis: Array, along: Array, towards: Array, degrees: float) -> Array:
    """Return axes (N, 3) turned by `degrees` towards a direction, once signed to point `along`."""
    axis = axis * np.where(axis @ along < 0, -1, 1)[:, None]
    across = np.nan_to_num(axes.unit(towards - (axis @ towards)[:, None] * axis))
    return np.cos(np.radians(degrees)) * axis + np.sin(np.radians(degrees)) * across
