"""Computing the mean FA image and its skeleton."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.fields import morphology

# The steps (13, 3) from a voxel to its 26 neighbours, with one step of each opposite pair.
DIRECTIONS = np.array(list(itertools.product((-1, 0, 1), repeat=3))[14:])
_OFF_CENTRE = 0.1  # mm from its neighbourhood's centre of FA, beyond which a voxel is off the ridge
_TIE_BREAK = 0.01  # the bonus for a voxel's own direction in the vote of its neighbourhood


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A skeleton, as three volumes (X, Y, Z) on `grid`.

    `mask` marks its voxels. `direction` is each voxel's direction across its tract, as a row of
    `DIRECTIONS`. `distance` is the distance in mm to the skeleton or to the edge of the data.
    """

    grid: Grid
    mask: Array
    direction: Array
    distance: Array

    @classmethod
    def of(cls, mask: Array, mean: Image, direction: Array | None = None) -> "Skeleton":
        """Complete a skeleton from its `mask` (X, Y, Z), on the grid of a `mean` FA image."""
        off_skeleton = ~mask & (mean.data > 0)
        distance = ndimage.distance_transform_edt(off_skeleton, sampling=mean.grid.voxel_size)
        if direction is None:
            direction = directions(mean)
        return cls(mean.grid, mask, direction, distance)


def without_rim(maps: Maps) -> Maps:
    """Return the maps without their outermost layer of voxels, whose FA is often high from noise.

    The tissue around a masked lesion is no such layer, and stays.
    """
    brain = maps.valid if maps.lesion is None else maps.valid | maps.lesion
    keep = morphology.eroded(brain, False)
    scalars = {name: np.where(keep, values, np.nan) for name, values in maps.scalars.items()}
    return replace(maps, axis=np.where(keep[..., None], maps.axis, np.nan), scalars=scalars)


def mean_fa(aligned: Iterable[Array]) -> Array:
    """Return the mean of aligned FA arrays over those with data, or zero where under half have."""
    total = np.zeros(())
    count = np.zeros((), np.int32)
    scan_count = 0
    for fa in aligned:
        total = total + np.fmax(fa, 0)
        count = count + np.isfinite(fa)
        scan_count += 1
    return np.where(2 * count >= scan_count, total / np.maximum(count, 1), 0).astype(np.float32)


def skeletonise(mean: Image, threshold: float) -> Skeleton:
    """Return the skeleton of a mean FA image.

    A voxel belongs to it if its FA reaches `threshold`, and is higher than that of both its
    neighbours across the tract. Of two equal neighbours, only one can belong.
    """
    direction = directions(mean)
    padded = np.pad(mean.data, 1)
    voxels = np.argwhere(mean.data >= threshold)
    fa = mean.data[tuple(voxels.T)]
    across = DIRECTIONS[direction[tuple(voxels.T)]]
    ahead = padded[tuple((voxels + 1 + across).T)]
    behind = padded[tuple((voxels + 1 - across).T)]
    mask = np.zeros(mean.grid.shape, bool)
    mask[tuple(voxels.T)] = (fa > ahead) & (fa >= behind)
    return Skeleton.of(mask, mean, direction)


def directions(mean: Image) -> Array:
    """Return each voxel's direction across its tract (X, Y, Z), as a row of `DIRECTIONS`.

    Off a ridge, that is the direction towards the centre of gravity of FA in the voxel's 3 x 3 x 3
    neighbourhood. On a ridge, it is the direction in which FA falls fastest to both sides. Each
    voxel then takes the commonest direction in its neighbourhood.
    """
    fa = mean.data
    padded = np.pad(fa, 1)
    has_data = fa > 0
    near_data = ~morphology.eroded(~has_data, True)  # voxels with data, and their neighbours
    flat_index = np.flatnonzero(np.pad(near_data, 1))
    centre_fa = fa[near_data]
    strides = DIRECTIONS @ [padded[0].size, padded.shape[2], 1]
    steps = (DIRECTIONS * mean.grid.voxel_size).astype(np.float32)
    lengths = np.linalg.norm(steps, axis=1)

    moment = np.zeros((3, len(flat_index)), np.float32)
    mass = centre_fa.copy()
    falls = []
    for stride, step, length in zip(strides, steps, lengths, strict=True):
        ahead, behind = padded.take(flat_index + stride), padded.take(flat_index - stride)
        moment += np.outer(step, ahead - behind)
        mass += ahead + behind
        # The fall is taken per mm, or diagonal neighbours would win for being farther away.
        falls.append((2 * centre_fa - ahead - behind) / length**2)
    towards_centre = _index_of_highest(np.abs(unit @ moment) for unit in steps / lengths[:, None])
    off_ridge = np.linalg.norm(moment, axis=0) > _OFF_CENTRE * mass

    unsmoothed, direction = np.zeros((2, *fa.shape), np.int8)
    unsmoothed[near_data] = np.where(off_ridge, towards_centre, _index_of_highest(falls))
    votes_by_direction = ((unsmoothed == d).astype(np.float32) for d in range(len(DIRECTIONS)))
    direction[near_data] = _index_of_highest(
        ndimage.uniform_filter(votes, 3)[near_data] + _TIE_BREAK * votes[near_data]
        for votes in votes_by_direction
    )
    return direction


def _index_of_highest(scores: Iterable[Array]) -> Array:
    """Return, for each voxel, the index of the highest of several scores, without stacking them."""
    highest = np.array(-np.inf, np.float32)
    best = np.array(0, np.int8)
    for index, score in enumerate(scores):
        # Indices only rise, so the maximum sets `best` to `index` where this score is higher.
        best = np.maximum(best, (score > highest) * np.int8(index))
        highest = np.maximum(highest, score)
    return best
