"""The jobs that build the template of fibres: the response, each builder's fibres, and the fit."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array, flatten
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.errors import InputError, faults_in_file
from wmdrift.core.image import Image, lattice_in
from wmdrift.core.series import Series
from wmdrift.fields.regions import Region
from wmdrift.io import models, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_region
from wmdrift.io.nifti import load_warp
from wmdrift.methods.fixels import deconvolution, lobes, readout, stored, template
from wmdrift.methods.fixels.response import Response, Signal
from wmdrift.methods.shared.stored import write_convergence
from wmdrift.prepare.series import reload_series


@parallel.serial_blas()
def estimate_response(
    scan_format: dict[str, dict[str, Any]],
    series: dict[str, dict[str, Path]],
    maps: list[Path],
    response: Path,
) -> None:
    """Write the mean response of some builders.

    `series` has each one's files, and `scan_format` says how they are read. Their `maps` are in the
    order of `scan_format`.
    """

    def response_of(who: str, path: Path) -> Response:
        scan = reload_series(scan_format[who], series[who])
        tensor_maps = load_maps(path)
        points = scan.grid.to_world(np.argwhere(scan.mask))
        fa = Image(tensor_maps.fa.data, tensor_maps.affine).nearest(points)
        axis = Image(tensor_maps.axis, tensor_maps.affine).nearest(points)
        return Response.of(scan, fa, axis)

    mean = Response.mean(list(map(response_of, scan_format, maps)))
    storage.write_arrays(response, flatten("response", mean))


def fibres_of(signal: Signal) -> tuple[Array, Array, Array]:
    """Return the axes and spreads (N, 3, 3) and densities (N, 3) of the fibres in each voxel."""
    axis, spread = lobes.split(deconvolution.deconvolve(signal.values, signal.forward))
    return axis, spread, readout.densities(*readout.sufficient_statistics(signal), axis)


@parallel.serial_blas()
def find_fibres(
    region: Region,
    spacing: float,
    scan_format: dict[str, Any],
    series: dict[str, Path],
    response: Path,
    reference_fa: Path,
    reference_labels: Path,
    from_reference: Path,
    fibres: Path,
) -> None:
    """Write one builder's fibres at a lattice of places in the region, as a sparse histogram.

    Each place takes the fibres of the voxel that the warp carries it to, with their axes turned
    into the template's frame. A place outside the scan's mask has none, and is not `covered`.
    """
    places = lattice_in(load_region(region, reference_labels, reference_fa), spacing)
    scan = reload_series(scan_format, series)
    warp = load_warp(from_reference)
    with faults_in_file(series["dwi"]):
        signal = stored.load_response(response).normalise(scan)
    nearest = _voxel_numbers(scan).nearest(warp(places)) - 1
    covered = nearest >= 0
    voxels, voxel_of_place = np.unique(np.maximum(nearest, 0), return_inverse=True)
    in_voxels = fibres_of(Signal(signal.values[voxels], signal.forward, signal.shell))
    axis, spread, density = (values[voxel_of_place] for values in in_voxels)
    density[~covered] = 0
    jacobian = warp.jacobian(places, JACOBIAN_STEP)
    aligned_axis = axes.turn_back(axis, jacobian[:, None])
    aligned_spread = spread @ axes.nearest_rotation(jacobian)
    binned = template.axis_histogram(aligned_axis, aligned_spread, density).tocoo()
    arrays = {"place": binned.row, "axis": binned.col, "density": binned.data}
    storage.write_arrays(fibres, arrays | {"places": places, "covered": covered})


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
    """Fit the mixture to the builders' `fibres`, and write the model.

    Only places that half of the builders or more cover are used. `record` gets how far each
    iteration turned the axes.
    """
    places = storage.read_arrays(fibres[0], "places")["places"]
    shape = len(places), len(deconvolution.hemisphere().vertices)
    total = sparse.csr_array(shape, dtype=np.float32)
    builder_count = np.zeros(len(places))
    for builder in map(storage.read_arrays, fibres):
        total += sparse.csr_array((builder["density"], (builder["place"], builder["axis"])), shape)
        builder_count += builder["covered"]
    common = np.flatnonzero(2 * builder_count >= len(fibres))
    if not len(common):
        raise InputError(f"the region '{roi}' is empty in most scans. Check it in the overlays.")
    mean = sparse.diags_array(1 / builder_count[common]) @ total[common]
    axis, turns = template.fit(places[common], mean, least_density)
    if np.isnan(axis).all():
        raise InputError(
            f"the region '{roi}' has no fibre with a density of {least_density:g}. Check it in the "
            "overlays, or lower 'fixels: least_density'."
        )
    arrays = stored.to_arrays(stored.load_response(response), places[common], axis)
    models.save_model(model, "fixels", origin, [], arrays)
    stage = {
        "stage": "mixture",
        "components": int(np.isfinite(axis[..., 0]).sum()),
        "objective": turns,
        "converged": False,
    }
    write_convergence(record, roi, "mean turn of the axes (°)", [stage])
