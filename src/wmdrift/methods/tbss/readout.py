"""Projecting a participant onto the skeleton, by a search for their own tract centres."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.methods.tbss.template import DIRECTIONS, Skeleton

REACH = 10  # voxels searched each way, at most
_FWHM = 20.0  # mm, of the preference for near voxels
_AXIAL_DIRECTIONS = DIRECTIONS[DIRECTIONS[:, 2] == 0]


@dataclass(frozen=True, eq=False)
class Search:
    """The positions that are searched from each of M skeleton voxels, with their weights.

    `candidates` (M, L) indexes `places` (P, 3), which are in mm in the reference. Column 0 is the
    skeleton voxel itself. `weight` (M, L) falls with distance as a Gaussian, and is zero where the
    search has ended.
    """

    places: Array
    candidates: Array
    weight: Array

    @classmethod
    def plan(cls, skeleton: Skeleton, voxels: Array, tubular: Array) -> "Search":
        """Plan the search from skeleton `voxels` (M, 3), both ways across the tract.

        A search goes on while the distance from the skeleton rises. Voxels marked `tubular` (M,)
        search every direction in their axial slice instead.
        """
        across = DIRECTIONS[skeleton.direction[tuple(voxels.T)]]
        lines = [(across, ~tubular)]  # each has a step, and marks the voxels that search along it
        if tubular.any():
            lines += [(step[None], tubular) for step in _AXIAL_DIRECTIONS]
        shape = np.array(skeleton.grid.shape)
        visited = [voxels]
        weights = [np.ones(len(voxels))]
        for step, uses_line in lines:
            for sign in (1, -1):
                searching = uses_line.copy()
                previous_distance = np.zeros(len(voxels))
                for count in range(1, REACH + 1):
                    offset = sign * count * step
                    index = np.clip(voxels + offset, 0, shape - 1)
                    distance = skeleton.distance[tuple(index.T)]
                    on_grid = (index == voxels + offset).all(axis=1)
                    searching &= on_grid & (distance > previous_distance)
                    offset_mm = np.linalg.norm(offset * skeleton.grid.voxel_size, axis=1)
                    visited.append(np.where(searching[:, None], index, voxels))
                    weights.append(np.where(searching, 0.5 ** ((2 * offset_mm / _FWHM) ** 2), 0.0))
                    previous_distance = distance
        flat_index = np.ravel_multi_index(tuple(np.array(visited).T), skeleton.grid.shape)
        unique, candidates = np.unique(flat_index, return_inverse=True)
        places = skeleton.grid.to_world(
            np.column_stack(np.unravel_index(unique, skeleton.grid.shape))
        )
        return cls(
            places,
            np.ascontiguousarray(candidates.reshape(flat_index.shape), np.int32),
            np.ascontiguousarray(np.array(weights, np.float32).T),
        )

    @property
    def template(self) -> Array:
        """The positions (M, 3) of the skeleton's voxels, in mm."""
        return self.places[self.candidates[:, 0]]

    def project(self, maps: Maps, from_reference: Warp) -> Array:
        """Return each voxel's candidate (M, 3) with the highest weighted FA in one participant.

        The positions are in the reference, and every measure is to be read there. A skeleton voxel
        where the participant has no data keeps its own position. So it stays empty, and never takes
        a value from the flank of a tract.
        """
        fa = maps.scalar_at("fa", from_reference(self.places))[0]
        weighted = np.fmax(fa, 0).astype(np.float32).take(self.candidates) * self.weight
        has_data = np.isfinite(fa[self.candidates[:, 0]])
        best = np.where(has_data, np.argmax(weighted, axis=1), 0)
        return self.places[self.candidates[np.arange(len(best)), best]]
