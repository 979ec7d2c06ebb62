"""Filling the skeleton from each participant's own tract centres."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.methods.tbss.template import DIRECTIONS, Skeleton

REACH = 10  # voxels searched each way, at most
_FWHM = 20.0  # mm, of the preference for near voxels
_IN_SLICE = DIRECTIONS[DIRECTIONS[:, 2] == 0]


@dataclass(frozen=True, eq=False)
class Search:
    """Where each of M skeleton voxels may look.

    `candidates` (M, L) indexes `places` (P, 3), in atlas mm; column 0 is the voxel itself.
    `weight` (M, L) is zero where the search has ended.
    """

    places: Array
    candidates: Array
    weight: Array

    @classmethod
    def plan(cls, skeleton: Skeleton, voxels: Array, tubular: Array) -> "Search":
        """Walk both ways across the tract from `voxels` (M, 3), while the distance map rises.

        Voxels marked `tubular` (M,) search every direction in their axial slice instead.
        """
        across = DIRECTIONS[skeleton.direction[tuple(voxels.T)]]
        lines = [(across, ~tubular)] + [
            (line[None], tubular) for line in _IN_SLICE if tubular.any()
        ]
        shape = np.array(skeleton.grid.shape)
        visited, weights = [voxels], [np.ones(len(voxels))]
        for line, used in lines:
            for sign in (1, -1):
                going, previous = used.copy(), np.zeros(len(voxels))
                for count in range(1, REACH + 1):
                    offset = sign * count * line
                    index = np.clip(voxels + offset, 0, shape - 1)
                    distance = skeleton.distance[tuple(index.T)]
                    going &= (index == voxels + offset).all(axis=1) & (distance > previous)
                    walked = np.linalg.norm(offset * skeleton.grid.voxel_size, axis=1)
                    visited.append(np.where(going[:, None], index, voxels))
                    weights.append(going * 0.5 ** ((2 * walked / _FWHM) ** 2))
                    previous = distance
        flat = np.ravel_multi_index(tuple(np.array(visited).T), skeleton.grid.shape)
        unique, candidates = np.unique(flat, return_inverse=True)
        places = skeleton.grid.to_world(
            np.column_stack(np.unravel_index(unique, skeleton.grid.shape))
        )
        return cls(
            places,
            np.ascontiguousarray(candidates.reshape(flat.shape), np.int32),
            np.ascontiguousarray(np.array(weights, np.float32).T),
        )

    @property
    def template(self) -> Array:
        return self.places[self.candidates[:, 0]]

    def project(self, maps: Maps, from_reference: Warp) -> Array:
        """Return the candidates (M, 3) with the highest weighted FA, where all is to be read.

        A voxel where the participant has no data stays empty; it never borrows a tract's flank.
        """
        fa = maps.scalar_at("fa", from_reference(self.places))[0]
        weighted = np.fmax(fa, 0).astype(np.float32).take(self.candidates) * self.weight
        best = np.argmax(weighted, axis=1) * np.isfinite(fa[self.candidates[:, 0]])
        return self.places[self.candidates[np.arange(len(best)), best]]
