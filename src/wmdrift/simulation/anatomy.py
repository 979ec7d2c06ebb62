"""Build the phantom brain: a curved callosum, two cingula and the tracts around them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.special import expit

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps, fill
from wmdrift.fields import tensors
from wmdrift.simulation.variation import Field

SEMI_AXES = np.array([44.0, 56.0, 38.0])  # of the brain, in mm
NAMES = {  # numbered as in the JHU atlas
    3: "Genu of corpus callosum",
    4: "Body of corpus callosum",
    5: "Splenium of corpus callosum",
    25: "Superior corona radiata R",
    26: "Superior corona radiata L",
    35: "Cingulum (cingulate gyrus) R",
    36: "Cingulum (cingulate gyrus) L",
    41: "Superior longitudinal fasciculus R",
    42: "Superior longitudinal fasciculus L",
}
_EDGE = 0.6  # mm over which a tract fades


class Tract(NamedTuple):
    """One tract of the phantom, whose `path` (F, S, 3) holds F fibres of S points, in mm.

    The radius in mm, the FA and the label broadcast to (F, S). Label 0 is no label.
    """

    path: Array
    radius: Array | float
    fa: Array | float
    label: Array | int


def _tracts() -> Iterator[Tract]:
    """Yield the callosum, and then the three tracts of the right and of the left hemisphere."""
    # The corpus callosum, which is labelled as genu, body and splenium near the midline.
    arc, x = np.meshgrid(np.linspace(-1.85, 1.85, 150), np.linspace(-21, 21, 70), indexing="ij")
    bow = 1 + 0.0009 * x**2  # fibres bow outwards from the midline
    path = np.stack([x, 30 * np.sin(arc) * bow, 13 * np.cos(arc) * bow - 3], axis=-1)
    radius = 2.9 + 0.55 * arc**2 - 0.3 * arc
    fa = 0.68 + 0.035 * arc**2 - 0.02 * arc - 0.0004 * x**2
    yield Tract(path, radius, fa, np.select([np.abs(x) > 14, arc > 0.8, arc < -0.7], [0, 3, 5], 4))
    for side, label_offset in ((1, 0), (-1, 1)):
        # The cingulum.
        arc = np.linspace(-1.75, 1.6, 220)[None]
        path = np.stack([side * (6.5 + 0.5 * arc**2), 41 * np.sin(arc), 22 * np.cos(arc) - 3], -1)
        fa = 0.58 + 0.05 * np.cos(3 * arc) - 0.025 * arc**2
        yield Tract(path, 3.2, fa, np.where(np.abs(arc) < 1.45, 35 + label_offset, 0))

        # The corona radiata.
        fan, z = np.meshgrid(np.linspace(-1, 1, 60), np.linspace(-28, 24, 80), indexing="ij")
        path = np.stack([side * (26 - 0.012 * (z - 8) ** 2), fan * (19 + 0.45 * z), z], axis=-1)
        yield Tract(path, 2.8, 0.5 - 0.004 * z + 0.04 * fan, np.where(z > 0, 25 + label_offset, 0))

        # The superior longitudinal fasciculus.
        y = np.linspace(-26, 24, 100)[None]
        path = np.stack([side * (34 - 0.004 * y**2), y, 9 - 0.014 * y**2], axis=-1)
        yield Tract(path, 3.0, 0.5 + 0.002 * y, 41 + label_offset)


def phantom() -> tuple[Maps, Image]:
    """Return the phantom's maps and labels on a 1.5 mm grid centred on the origin."""
    grid = Grid.around(np.array([-SEMI_AXES, SEMI_AXES]), 1.5, margin=4)
    inside = np.linalg.norm(grid.points() / SEMI_AXES, axis=-1) < 1
    points = grid.points()[inside]

    # Folded sheets stand for gyral white matter, with fibres that run within them.
    folds = Field.random(np.random.default_rng(0), 1.0, 7.0, 2)
    fold_gradients = folds.gradient(points)
    dyads = axes.dyad(axes.unit(np.cross(fold_gradients[:, 0], fold_gradients[:, 1])))
    fa = 0.1 + 0.24 * np.exp(-((folds(points)[:, 0] / 0.35) ** 2))
    ventricle_distance = np.linalg.norm(
        (np.abs(points - [0, 0, -3]) - [6, 0, 0]) / [5, 19, 7], axis=1
    )
    fluid = expit((1 - ventricle_distance) / 0.08)
    fa += fluid * (0.05 - fa)
    md = tensors.TISSUE_MD * (1 + 2.7 * fluid)
    dyads *= fa[:, None]

    labels = np.zeros(len(points), np.uint8)
    for tract in _tracts():
        distance, nearest = cKDTree(tract.path.reshape(-1, 3)).query(
            points, distance_upper_bound=10
        )
        near = np.isfinite(distance)
        radius, tract_fa, label = (
            np.broadcast_to(values, tract.path.shape[:2]).ravel()[nearest[near]]
            for values in (tract.radius, tract.fa, tract.label)
        )
        tangent = axes.unit(np.gradient(tract.path, axis=1)).reshape(-1, 3)[nearest[near]]
        share = expit((radius + _EDGE - distance[near]) / _EDGE)
        fa[near] += share * (tract_fa - fa[near])
        md[near] += share * (0.92 * tensors.TISSUE_MD - md[near])
        dyads[near] += share[:, None] * (tract_fa[:, None] * axes.dyad(tangent) - dyads[near])
        labels[near] = np.where(distance[near] <= radius, label, labels[near])

    scalars = {"fa": fill(inside, fa), "md": fill(inside, md)}
    label_image = Image(np.nan_to_num(fill(inside, labels)).astype(np.uint8), grid.affine)
    return Maps(grid.affine, fill(inside, axes.principal(dyads)), scalars), label_image


def crossing(points: Array) -> tuple[Array, Array]:
    """Return the share (N,) and axis (N, 3) of callosal fibres that cross the corona radiata.

    A tensor cannot show them, so only the phantom's diffusion series has them.
    """
    x, y, z = points.T
    distance = np.hypot(y / 2, z - 12)
    share = 0.45 * expit((4 - distance) / _EDGE) * expit((6 - np.abs(np.abs(x) - 27)) / _EDGE)
    return share, np.tile([1.0, 0, 0], (len(points), 1))


def atlas_fa(maps: Maps) -> Image:
    """Return the phantom's FA at 2 mm, a little blurred as a population's mean would be."""
    grid = scan_grid()
    blurred = Image(ndimage.gaussian_filter(maps.fa.data, 0.5), maps.affine)
    return Image(blurred.linear(grid.points()).astype(np.float32), grid.affine)


def scan_grid() -> Grid:
    """Return the 2 mm LPS grid of the phantom's scans."""
    shape = (SEMI_AXES + 9).astype(int)
    affine = np.diag([-2.0, -2.0, 2.0, 1.0])
    affine[:3, 3] = -affine.diagonal()[:3] * (shape - 1) / 2
    return Grid(tuple(shape.tolist()), affine)
