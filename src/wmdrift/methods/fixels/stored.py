"""The arrays of a saved model of `fixels`, and reading participants with it."""

from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array, flatten, unflatten
from wmdrift.core.correspondences import JACOBIAN_STEP, Reading
from wmdrift.core.errors import faults_in_file
from wmdrift.core.maps import MIN_COVERAGE
from wmdrift.core.measures import THICKNESS
from wmdrift.core.points import Points, usual_gap
from wmdrift.io import storage
from wmdrift.io.archives import load_maps
from wmdrift.io.nifti import load_warp
from wmdrift.methods.fixels import readout, template
from wmdrift.methods.fixels.response import Response
from wmdrift.methods.shared.stored import SavedModel
from wmdrift.prepare.series import reload_series


def to_arrays(response: Response, places: Array, axis: Array) -> dict[str, Any]:
    """Return a fitted model as the named arrays that `StoredModel` opens.

    `axis` (N, 3, 3) has the template's fibres at the `places` (N, 3), followed by NaN for those
    that are absent. Places without any fibre are left out.
    """
    has_fibre = np.isfinite(axis[:, 0, 0])
    links = template.links(*_present_fibres(places, axis))
    fibres = {"places": places[has_fibre], "axis": axis[has_fibre], "links": links}
    return {**flatten("response", response), **fibres, "gap": usual_gap(places)}


def _present_fibres(places: Array, axis: Array) -> tuple[Array, Array]:
    """Return the positions and axes (M, 3) of the fibres that are not NaN in `axis` (N, 3, 3)."""
    present = np.isfinite(axis[..., 0])
    return places[np.nonzero(present)[0]], axis[present]


def load_response(path: Path) -> Response:
    """Read the response from a saved model, or from the file of `steps.estimate_response`."""
    return unflatten(Response, "response", storage.map_arrays(path))


class StoredModel(SavedModel):
    """A saved model of `fixels`. Everyone is read alike, whether or not they are a builder."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        arrays = self._arrays
        self._response = unflatten(Response, "response", arrays)
        self._places = arrays["places"]
        self._axis = arrays["axis"]
        position = _present_fibres(self._places, self._axis)[0]
        self.points = Points(np.full(len(position), arrays["gap"] ** 3), position, arrays["links"])

    def read(
        self,
        who: str,
        scan_format: dict[str, Any],
        series: dict[str, Path],
        maps: Path,
        from_reference: Path,
    ) -> Reading:
        """Return a participant's FD, FC and FDC for each fibre, and their other maps at its place.

        FC is the warp's widening across the template's fibre, and FDC is FD × FC (Raffelt et al.
        2017, equations 2 and 3).
        """
        scan = reload_series(scan_format, series)
        warp = load_warp(from_reference)
        with faults_in_file(series["dwi"]):
            projection, gram = readout.sufficient_statistics(self._response.normalise(scan))
        position = warp(self._places)
        jacobian = warp.jacobian(self._places, JACOBIAN_STEP)
        at_places, coverage = readout.interpolate_in_mask(scan, projection, position)
        axis, fd = readout.match(at_places, gram, axes.turn(self._axis, jacobian[:, None]))
        fc = axes.cross_section(self._axis, jacobian[:, None])
        for values in (axis, fd, fc):
            values[coverage < MIN_COVERAGE] = np.nan
        present = np.nonzero(np.isfinite(self._axis[..., 0]))
        place = present[0]
        fd, fc, axis = fd[present], fc[present], axis[present]
        tensor_maps = load_maps(maps)
        scalars = {
            name: tensor_maps.scalar_at(name, position)[0][place] for name in tensor_maps.scalars
        }
        scalars |= {THICKNESS: fc, "fd": fd, "fc": fc, "fdc": fd * fc}
        aligned_axis = axes.turn_back(axis, jacobian[place])
        return Reading(position[place], axis, aligned_axis, coverage[place], scalars)
