"""The guided model as it is saved, and reading participants with it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array, flatten, unflatten
from wmdrift.core.correspondences import Reading
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.points import Points
from wmdrift.core.pointset import PointSet
from wmdrift.core.warp import Warp
from wmdrift.io import models, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.nifti import load_warp
from wmdrift.methods.hdmm_guided.align import Aligner, Member, Template
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.plain import Plain
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.methods.hdmm_guided.template import Components
from wmdrift.methods.shared.builders import as_built, resemble


def identify(maps: Maps, from_reference: Warp) -> str:
    return models.checksum(
        [maps.affine, maps.fa.data, np.nan_to_num(maps.axis), from_reference.displacement.data]
    )


def _voxels(maps: Maps) -> PointSet:
    valid = maps.valid
    position = maps.grid.to_world(np.argwhere(valid))
    return PointSet.of(position, maps.axis[valid], {"fa": maps.fa.data[valid]})


def to_arrays(
    space: Space,
    template: Template,
    components: Components,
    members: Sequence[Member],
    iterations: int,
) -> dict[str, Any]:
    return {
        **flatten("to_atlas", space.to_reference.displacement),
        **flatten("sites", template),
        **flatten(type(components).__name__.lower(), components),
        "inside": space.inside,
        "iterations": iterations,
        "affine": np.array([member.affine for member in members]),
        "coefficients": np.array([member.coefficients for member in members]),
    }


class StoredModel:
    """Those who built the model keep their fit; anyone else is projected onto it."""

    in_reference = True

    def __init__(self, path: Path) -> None:
        arrays: Mapping[str, Array] = storage.read_arrays(path)
        space = Space(Warp(unflatten(Image, "to_atlas", arrays)), arrays["inside"])
        kinds = {kind.__name__.lower(): kind for kind in (Plain, Cores, Components)}
        name = next(name for name in kinds if f"{name}.centre" in arrays)
        self._path, self._arrays = path, arrays
        self._template = unflatten(Template, "sites", arrays)
        self._aligner = Aligner(space, pooling=int(arrays.get("pooling", 1)))
        self._components = unflatten(kinds[name], name, arrays)
        # A fit that is stopped early must stop as early for those who come later.
        self._iterations = int(arrays["iterations"]) * (2 if kinds[name] is Components else 1)
        self.points = Points.at(
            space.to_reference(self._components.centre), self._components.volumes()
        )

    def read(
        self, who: str, maps: Path, from_reference: Path, person: Mapping[str, Path] | None = None
    ) -> Reading:
        """One of several scans of a `person` is read through the fit to their mean."""
        scan = load_maps(maps)
        if not person:
            return self._components.read(scan, self._fit(who, scan, maps, from_reference))
        lead, mean = person["visits"].parent.name, load_maps(person["maps"])
        warp = self._fit(lead, mean, person["maps"], person["from_reference"])
        onwards = load_warp(person["visits"] / who / "from_person.nii.gz")
        return self._components.read(scan, warp.then(onwards))

    def _fit(self, who: str, scan: Maps, maps: Path, from_reference: Path) -> Warp:
        arrays, aligner, start = self._arrays, self._aligner, load_warp(from_reference)
        is_builder = who in arrays["participant_id"]
        row = models.builder(arrays, who, identify(scan, start)) if is_builder else None
        if row is None and is_builder and (kept := as_built(self._path, maps, from_reference)):
            then = load_maps(kept[0])
            if resemble(_voxels(then), _voxels(scan)):
                row = models.builder(arrays, who, identify(then, load_warp(kept[1])))
        if row is not None:
            return aligner.warp(arrays["affine"][row], arrays["coefficients"][row])
        member = aligner.project(aligner.start(scan, start), self._template, self._iterations)
        return aligner.warp(member.affine, member.coefficients)
