"""The arrays of a saved model of `hdmm_guided`, and reading participants with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import flatten, unflatten
from wmdrift.core.correspondences import Reading
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.core.warp import Warp
from wmdrift.io import models
from wmdrift.io.archives import load_maps
from wmdrift.io.nifti import load_warp
from wmdrift.methods.hdmm_guided import STORED_AS, stored_readout
from wmdrift.methods.hdmm_guided.align import Aligner, Participant, SiteModel
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.plain import Plain
from wmdrift.methods.hdmm_guided.readout import Average
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.shared.stored import SavedModel

_CLASSES: dict[str, type[Average]] = {"plain": Plain, "core": Cores, "average": Average}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The data that are fitted for one participant: their maps, and their warp from `prepare`."""

    maps: Maps
    from_reference: Warp

    @classmethod
    def load(cls, files: Sequence[Path]) -> "Inputs":
        maps_path, warp_path = files
        return cls(load_maps(maps_path), load_warp(warp_path))

    def checksum(self) -> str:
        maps = self.maps
        displacement = self.from_reference.displacement.data
        return models.checksum([maps.affine, maps.fa.data, np.nan_to_num(maps.axis), displacement])

    def point_set(self) -> PointSet:
        """Return the voxels that hold data, as points."""
        valid = self.maps.valid
        position = self.maps.grid.to_world(np.argwhere(valid))
        return PointSet.of(position, self.maps.axis[valid], {"fa": self.maps.fa.data[valid]})


def to_arrays(
    space: Space,
    site_model: SiteModel,
    readout: str,
    components: Average,
    builders: Sequence[Participant],
    iterations: int,
    pooling: int,
) -> dict[str, Any]:
    """Return a fitted model as the named arrays that `StoredModel` opens."""
    return {
        **flatten("to_atlas", space.to_reference.displacement),
        **flatten("sites", site_model),
        **flatten(STORED_AS[readout], components),
        "inside": space.inside,
        "iterations": iterations,
        "affine": np.array([builder.affine for builder in builders]),
        "coefficients": np.array([builder.coefficients for builder in builders]),
        "pooling": pooling,
    }


class StoredModel(SavedModel):
    """A saved model of `hdmm_guided`. Its builders keep their fit, and anyone else is projected."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        arrays = self._arrays
        space = Space(Warp(unflatten(Image, "to_atlas", arrays)), arrays["inside"])
        readout = stored_readout(arrays)
        self._site_model = unflatten(SiteModel, "sites", arrays)
        self._aligner = Aligner(space, pooling=int(arrays.get("pooling", 1)))
        self._components = unflatten(_CLASSES[readout], STORED_AS[readout], arrays)
        # With `plain` and `core`, the builders' fit is stopped early, so a projection must stop as
        # early. With `average`, it gets twice as many iterations.
        self._iterations = int(arrays["iterations"])
        if readout == "average":
            self._iterations *= 2
        self.points = Points.at(
            space.to_reference(self._components.centre), self._components.volumes()
        )

    def read(
        self, who: str, maps: Path, from_reference: Path, person: Mapping[str, Path] | None = None
    ) -> Reading:
        """Return a participant's values at the components.

        If the scan is one of several of a `person`, the warp is fitted to their mean scan, and
        composed with the warp from that mean to this scan.
        """
        scan = load_maps(maps)
        if not person:
            return self._components.read(scan, self._fit(who, scan, maps, from_reference))
        representative = person["visits"].parent.name
        mean_scan = load_maps(person["maps"])
        to_mean = self._fit(representative, mean_scan, person["maps"], person["from_reference"])
        mean_to_scan = load_warp(person["visits"] / who / "from_person.nii.gz")
        return self._components.read(scan, to_mean.then(mean_to_scan))

    def _fit(self, who: str, scan: Maps, maps_path: Path, warp_path: Path) -> Warp:
        """Return the stored or newly fitted warp from the group's space to a scan."""
        aligner = self._aligner
        inputs = Inputs(scan, load_warp(warp_path))
        row = self._builder_row(who, inputs, [maps_path, warp_path])
        if row is not None:
            return aligner.warp(self._arrays["affine"][row], self._arrays["coefficients"][row])
        participant = aligner.start(scan, inputs.from_reference)
        participant = aligner.project(participant, self._site_model, self._iterations)
        return aligner.warp(participant.affine, participant.coefficients)
