"""The mean FA image and its skeleton."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import Maps
from wmdrift.fields import morphology

DIRECTIONS = np.array(list(itertools.product((-1, 0, 1), repeat=3))[14:])  # the 13 voxel axes
_OFF_CENTRE = 0.1  # mm between a voxel and its neighbourhood's centre of FA


@dataclass(frozen=True, eq=False)
class Skeleton:
    """On `grid`: the skeleton `mask`, each voxel's `direction` across its tract (a row of
    `DIRECTIONS`), and its `distance` in mm to the skeleton or to the edge of the data."""

    grid: Grid
    mask: Array
    direction: Array
    distance: Array

    @classmethod
    def of(cls, mask: Array, mean: Image, direction: Array | None = None) -> "Skeleton":
        """Take a skeleton's `mask` (X, Y, Z) on the grid of a `mean` FA image."""
        apart = ~mask & (mean.data > 0)
        distance = ndimage.distance_transform_edt(apart, sampling=mean.grid.voxel_size)
        return cls(mean.grid, mask, directions(mean) if direction is None else direction, distance)


def prepare(maps: Maps) -> Maps:
    """Drop the outermost layer of voxels with data, whose FA is often high from noise alone.

    The tissue around a masked lesion is no such layer, and stays.
    """
    keep = morphology.inner(maps.valid if maps.lesion is None else maps.valid | maps.lesion, False)
    scalars = {name: np.where(keep, values, np.nan) for name, values in maps.scalars.items()}
    return replace(maps, axis=np.where(keep[..., None], maps.axis, np.nan), scalars=scalars)


def mean_fa(aligned: Iterable[Array]) -> Array:
    """Average FA volumes over those with data; zero where fewer than half have any."""
    total, count, everyone = np.zeros(()), np.zeros((), np.int32), 0
    for fa in aligned:
        total, count, everyone = total + np.fmax(fa, 0), count + np.isfinite(fa), everyone + 1
    return np.where(2 * count >= everyone, total / np.maximum(count, 1), 0).astype(np.float32)


def skeletonise(mean: Image, threshold: float) -> Skeleton:
    """Keep voxels whose mean FA reaches `threshold` and tops both neighbours across the tract."""
    direction, padded = directions(mean), np.pad(mean.data, 1)
    voxels = np.argwhere(mean.data >= threshold)
    own, across = mean.data[tuple(voxels.T)], DIRECTIONS[direction[tuple(voxels.T)]]
    ahead, behind = (padded[tuple((voxels + 1 + side * across).T)] for side in (1, -1))
    mask = np.zeros(mean.grid.shape, bool)
    mask[tuple(voxels.T)] = (own > ahead) & (own >= behind)
    return Skeleton.of(mask, mean, direction)


def directions(mean: Image) -> Array:
    """Return each voxel's direction across its tract (X, Y, Z), as a row of `DIRECTIONS`."""
    fa, size = mean.data, mean.grid.voxel_size
    padded, present = np.pad(fa, 1), fa > 0
    near = ~morphology.inner(~present, True)  # all voxels that have a vote
    at, own = np.flatnonzero(np.pad(near, 1)), fa[near]
    strides = DIRECTIONS @ [padded[0].size, padded.shape[2], 1]
    steps = (DIRECTIONS * size).astype(np.float32)
    lengths = np.linalg.norm(steps, axis=1)
    moment, mass, falls = np.zeros((3, len(at)), np.float32), own.copy(), []
    for stride, step, length in zip(strides, steps, lengths, strict=True):
        ahead, behind = padded.take(at + stride), padded.take(at - stride)
        moment += np.outer(step, ahead - behind)
        mass += ahead + behind
        # The fall is taken per mm, or diagonal neighbours would win for being farther away.
        falls.append((2 * own - ahead - behind) / length**2)
    towards = _best(np.abs(way @ moment) for way in steps / lengths[:, None])
    first, direction = np.zeros((2, *fa.shape), np.int8)
    first[near] = np.where(
        np.linalg.norm(moment, axis=0) > _OFF_CENTRE * mass, towards, _best(falls)
    )
    votes = ((first == d).astype(np.float32) for d in range(len(DIRECTIONS)))
    direction[near] = _best(
        ndimage.uniform_filter(one, 3)[near] + 0.01 * one[near] for one in votes
    )
    return direction


def _best(scores: Iterable[Array]) -> Array:
    """Return, for each voxel, which of several scores is highest, without stacking them."""
    top, which = np.array(-np.inf, np.float32), np.array(0, np.int8)
    for index, score in enumerate(scores):
        top, which = np.maximum(top, score), np.maximum(which, (score > top) * np.int8(index))
    return which
