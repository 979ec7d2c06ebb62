"""The jobs that build the template of fibres: the response, each builder's fibres, and the fit."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array, flatten
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.errors import InputError, about
from wmdrift.core.image import Image, lattice_in
from wmdrift.core.series import Series
from wmdrift.fields.regions import Region
from wmdrift.io import models, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_region
from wmdrift.io.nifti import load_warp
from wmdrift.methods.fixels import deconvolution, lobes, readout, stored, template
from wmdrift.methods.fixels.response import Response, Signal
from wmdrift.prepare.series import reload_series


@parallel.serial_blas()
def respond(
    how: dict[str, dict[str, Any]],
    series: dict[str, dict[str, Path]],
    maps: list[Path],
    response: Path,
) -> None:
    """Average the responses of some builders, whose `maps` are in the order of `how`."""

    def own_response(who: str, path: Path) -> Response:
        scan, tensors = reload_series(how[who], series[who]), load_maps(path)
        points = scan.grid.to_world(np.argwhere(scan.mask))
        fa, axis = (
            Image(a, tensors.affine).nearest(points) for a in (tensors.fa.data, tensors.axis)
        )
        return Response.of(scan, fa, axis)

    shared = Response.mean(list(map(own_response, how, maps)))
    storage.write_arrays(response, flatten("response", shared))


def fibres_of(signal: Signal) -> tuple[Array, Array, Array]:
    """Return the axes and spreads (N, 3, 3) and densities (N, 3) of the fibres in each voxel."""
    axis, spread = lobes.split(deconvolution.deconvolve(signal.values, signal.forward))
    return axis, spread, readout.densities(*readout.statistics(signal), axis)


@parallel.serial_blas()
def find_fibres(
    region: Region,
    spacing: float,
    how: dict[str, Any],
    series: dict[str, Path],
    response: Path,
    reference_fa: Path,
    reference_labels: Path,
    from_reference: Path,
    fibres: Path,
) -> None:
    """Find one builder's fibres in the voxels at the region's places, in the template's frame."""
    places = lattice_in(load_region(region, reference_labels, reference_fa), spacing)
    scan, warp = reload_series(how, series), load_warp(from_reference)
    with about(series["dwi"]):
        signal = stored.load_response(response).normalise(scan)
    nearest = _voxel_numbers(scan).nearest(warp(places)) - 1
    voxels, voxel = np.unique(np.maximum(nearest, 0), return_inverse=True)
    in_voxels = fibres_of(Signal(signal.values[voxels], signal.forward, signal.shell))
    axis, spread, own = (values[voxel] for values in in_voxels)
    jacobian = warp.jacobian(places, JACOBIAN_STEP)
    aligned = axes.turn_back(axis, jacobian[:, None]), spread @ axes.nearest_rotation(jacobian)
    binned = template.binned(*aligned, own * (nearest >= 0)[:, None]).tocoo()
    arrays = {"place": binned.row, "axis": binned.col, "density": binned.data}
    storage.write_arrays(fibres, arrays | {"places": places, "covered": nearest >= 0})


def _voxel_numbers(series: Series) -> Image:
    """Number the voxels of a series' mask from 1, with zero elsewhere."""
    return Image(np.cumsum(series.mask).reshape(series.mask.shape) * series.mask, series.affine)


@parallel.serial_blas()
def fit(
    roi: str,
    origin: dict[str, Any],
    least_density: float,
    response: Path,
    fibres: list[Path],
    model: Path,
    record: Path,
) -> None:
    """Fit the mixture to the builders' `fibres`, at the places that most of them cover."""
    places = storage.read_arrays(fibres[0], "places")["places"]
    shape = len(places), len(deconvolution.hemisphere().vertices)
    total, covering = sparse.csr_array(shape, dtype=np.float32), np.zeros(len(places))
    for own in map(storage.read_arrays, fibres):
        total += sparse.csr_array((own["density"], (own["place"], own["axis"])), shape)
        covering += own["covered"]
    common = np.flatnonzero(2 * covering >= len(fibres))
    if not len(common):
        raise InputError(f"the region '{roi}' is empty in most scans. Check it in the overlays.")
    mean = sparse.diags_array(1 / covering[common]) @ total[common]
    axis, history = template.fit(places[common], mean, least_density)
    if np.isnan(axis).all():
        raise InputError(
            f"the region '{roi}' has no fibre with a density of {least_density:g}. Check it in the "
            "overlays, or lower 'fixels: least_density'."
        )
    arrays = stored.to_arrays(stored.load_response(response), places[common], axis)
    models.save_model(model, "fixels", origin, [], arrays)
    stage = {"stage": "mixture", "components": int(np.isfinite(axis[..., 0]).sum())}
    stages = [stage | {"objective": history, "converged": False}]
    storage.write_json(
        record, {"quantity": "mean turn of the axes (°)", "stages": stages, "warnings": []}
    )
