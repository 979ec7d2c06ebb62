"""The template of fibres as it is saved, and reading participants with it."""

from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array, flatten, unflatten
from wmdrift.core.correspondences import JACOBIAN_STEP, Reading
from wmdrift.core.errors import about
from wmdrift.core.maps import MIN_COVERAGE
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import Points, usual_gap
from wmdrift.io import storage
from wmdrift.io.archives import load_maps
from wmdrift.io.nifti import load_warp
from wmdrift.methods.fixels import readout, template
from wmdrift.methods.fixels.response import Response
from wmdrift.prepare.series import reload_series


def to_arrays(response: Response, places: Array, axis: Array) -> dict[str, Any]:
    """`axis` (N, 3, 3) has the template's fibres at the `places` (N, 3), and then NaN."""
    filled = np.isfinite(axis[:, 0, 0])
    links = template.links(*_fibres(places, axis))
    fibres = {"places": places[filled], "axis": axis[filled], "links": links}
    return {**flatten("response", response), **fibres, "gap": usual_gap(places)}


def _fibres(places: Array, axis: Array) -> tuple[Array, Array]:
    present = np.isfinite(axis[..., 0])
    return places[np.nonzero(present)[0]], axis[present]


def load_response(path: Path) -> Response:
    return unflatten(Response, "response", storage.map_arrays(path))


class StoredModel:
    """Everyone is read alike, whether or not they built the template."""

    in_reference = True

    def __init__(self, path: Path) -> None:
        arrays, self._response = storage.read_arrays(path), load_response(path)
        self._places, self._axis = arrays["places"], arrays["axis"]
        position = _fibres(self._places, self._axis)[0]
        self.points = Points(np.full(len(position), arrays["gap"] ** 3), position, arrays["links"])

    def read(
        self,
        who: str,
        how: dict[str, Any],
        series: dict[str, Path],
        maps: Path,
        from_reference: Path,
    ) -> Reading:
        """Measure each fibre, and read the scan's other maps at its place.

        FC is the warp's widening across the template's fibre, and FDC is FD × FC (Raffelt et al.
        2017, equations 2 and 3).
        """
        scan, warp = reload_series(how, series), load_warp(from_reference)
        with about(series["dwi"]):
            projection, gram = readout.statistics(self._response.normalise(scan))
        position, jacobian = warp(self._places), warp.jacobian(self._places, JACOBIAN_STEP)
        at_places, coverage = readout.interpolated(scan, projection, position)
        axis, fd = readout.match(at_places, gram, axes.turn(self._axis, jacobian[:, None]))
        fc = axes.cross_section(self._axis, jacobian[:, None])
        for values in (axis, fd, fc):
            values[coverage < MIN_COVERAGE] = np.nan
        fibres = np.nonzero(np.isfinite(self._axis[..., 0]))
        place, fd, fc, axis = fibres[0], fd[fibres], fc[fibres], axis[fibres]
        tensors = load_maps(maps)
        scalars = {name: tensors.scalar_at(name, position)[0][place] for name in tensors.scalars}
        scalars |= {THICKNESS: fc, "fd": fd, "fc": fc, "fdc": fd * fc}
        aligned = axes.turn_back(axis, jacobian[place])
        return Reading(position[place], axis, aligned, coverage[place], scalars)
