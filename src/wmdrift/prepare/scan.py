"""Read a participant's scan, in any supported form, as `Maps` in world RAS."""

from pathlib import Path
from typing import Any

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps, fill
from wmdrift.fields import tensors
from wmdrift.io import formats
from wmdrift.io.frames import frame_matrix
from wmdrift.io.header import Header
from wmdrift.io.scans import OpenScan, Scan, open_scan
from wmdrift.prepare import dwi, lesions, masks, placement, plausibility, protocol
from wmdrift.prepare.scalar_maps import read_map
from wmdrift.prepare.series_mask import brain_mask
from wmdrift.prepare.volumes import sound_series


def read_scan(scan: Scan) -> tuple[Maps, dict[str, Any]]:
    """Return a scan's maps, and a record of how they were read and what was left out."""
    opened = open_scan(scan)
    axes_header = opened.headers.get("v1", opened.headers[opened.main])
    has_axes = opened.main != "fa" or "v1" in opened.headers
    grid = opened.headers[opened.main].grid
    mask = masks.read_brain_mask(opened)
    frame = opened.frame(scan)
    if opened.main == "fa":
        has_data, stored_axes, scalars, record = _from_vectors(opened, mask, scan["check_axes"])
    else:
        has_data, packed, bmatrix = _stored_tensors(opened, mask, scan)
        stored_axes, scalars, record = _from_tensors(
            axes_header.path, packed, scan.get("compact", False)
        )
        if bmatrix is not None:
            record |= protocol.of_series(bmatrix)

    usable = (scalars["fa"] > 0) & (scalars["fa"] <= tensors.MAX_FA)
    if has_axes:
        usable &= np.isfinite(stored_axes).all(axis=1)
    if not usable.any():
        raise InputError(f"{axes_header.path}: no voxel holds a usable axis and FA. Check the fit.")
    capped = int(np.sum(scalars["fa"][usable] > 1 + 1e-6))
    scalars["fa"] = np.minimum(scalars["fa"], 1)
    left_out = int(np.sum(~usable & (scalars["fa"] != 0)))
    valid = has_data.copy()
    valid[has_data] = usable
    brain = Image(valid, grid.affine)
    if masks.is_skeleton(brain):
        raise InputError(
            f"{opened.headers[opened.main].path}: holds values on a skeleton alone, which cannot "
            "be registered. Give each person's whole FA map in their own space: for TBSS, the "
            "files in origdata, and not those named skeletonised or FAskel."
        )
    masks.warn_of_holes(opened.headers.get("mask", axes_header).path, brain)
    volumes = {name: fill(valid, values[usable]) for name, values in scalars.items()}
    for column, header in opened.headers.items():
        if column.startswith("map_"):
            name = column.removeprefix("map_")
            map_settings = scan.get("maps", {}).get(name, {})
            volumes[name] = fill(valid, read_map(name, header, brain, **map_settings))
            placement.check_map(header, opened.headers[opened.main], volumes["fa"])
    lesion = None
    if "lesion" in opened.headers:
        header = opened.headers["lesion"]
        placement.check_space(header, opened.headers[opened.main])
        lesion_mask = lesions.read_mask(header)
        lesion = lesions.affected_voxels(header.path, lesion_mask, brain)
        record["lesion"] = lesions.describe(lesion_mask, Image(lesion, grid.affine), volumes)
        valid = valid & ~lesion
        volumes = {name: fill(valid, values[valid]) for name, values in volumes.items()}
    stored_axes = stored_axes[valid[has_data]]
    if scan["check_axes"] and has_axes:
        plausibility.check_frame(
            axes_header, Maps(grid.affine, fill(valid, stored_axes), volumes), frame
        )
    axis = fill(valid, stored_axes @ frame_matrix(frame, axes_header.affine).T)
    record |= {"voxels": int(valid.sum()), "left_out": left_out, "capped": capped}
    record["mean_fa"] = float(np.nanmean(volumes["fa"]))
    if opened.gradients:
        record["tensor_fit"] = scan["tensor_fit"]
    record |= {"source": opened.main, "format": scan["format"], "frame": frame}
    return Maps(grid.affine, axis, volumes, lesion), record


def _stored_tensors(
    opened: OpenScan, mask: Array | None, scan: Scan
) -> tuple[Array, Array, Array | None]:
    """Return the mask of voxels with data (X, Y, Z), their packed tensors (N, 6), and b-matrices.

    The tensors are in the file's frame and unit. The b-matrices (V, 6) are None unless the tensors
    were fitted here to a series.
    """
    header = opened.headers[opened.main]
    if opened.gradients:
        data, bmatrix = sound_series(opened, scan["check_axes"])
    else:
        data = opened.load("tensor")[..., :6]
        bmatrix = None
    # Unlike `data != 0`, this is false for NaN.
    has_data = np.ascontiguousarray(((data > 0) | (data < 0)).any(axis=-1))
    if bmatrix is not None and mask is None:
        mask = brain_mask(Image(data, header.affine), bmatrix[:, :3].sum(axis=1))
    if mask is not None:
        has_data &= mask
    if not has_data.any():
        raise InputError(f"{header.path}: holds no data inside the brain. Check the file and mask.")
    if bmatrix is not None:
        return has_data, dwi.fit_tensors(data[has_data], bmatrix, scan["tensor_fit"]), bmatrix
    order = formats.FORMATS[scan["format"]].order
    if order == formats.UPPER_ROWS and scan["format"] != "fsl" and header.shape[3:] == (1, 6):
        order = formats.LOWER_ROWS  # DIPY writes either layout
    stored = data[has_data]
    if mask is None:
        unmasked_fa = np.zeros(has_data.shape, np.float32)
        unmasked_fa[has_data] = tensors.anisotropy(plausibility.reorder(stored, order))
        brain = _without_background(header, unmasked_fa, has_data)
        stored = stored[brain[has_data]]
        has_data = brain
    if scan["check_axes"]:
        plausibility.check_order(header, stored, order)
    return has_data, plausibility.reorder(stored, order), None


def _without_background(header: Header, fa: Array, has_data: Array) -> Array:
    """Return the mask `has_data` (X, Y, Z) without any noisy background, and warn if it had one."""
    brain = masks.brain_from_fa(Image(np.nan_to_num(fa, posinf=1, neginf=0), header.affine))
    if brain is None:
        return has_data
    warn(
        f"{header.path}: has noise around the brain, so {1 - brain[has_data].mean():.0%} of its "
        "voxels were left out. Look at its overlay, or name a 'mask'."
    )
    return has_data & brain


def _from_tensors(
    path: Path, packed: Array, closed_form: bool
) -> tuple[Array, dict[str, Array], dict[str, Any]]:
    """Return the axes (N, 3) and scalars (N,) of packed tensors (N, 6), and a record of their unit.

    Diffusivities are converted to mm²/s. Implausible tensors give NaN.
    """
    packed = np.where(np.isfinite(packed).all(axis=1, keepdims=True), packed, 0).astype(float)
    md = packed[:, :3].mean(axis=1)
    if not (md > 0).any():
        raise InputError(f"{path}: no tensor has a positive trace. Check the fit and 'format'.")
    median_md = float(np.median(md[md > 0]))
    factor = tensors.unit_factor(median_md)
    if not 0.3 < factor * median_md / tensors.TISSUE_MD < 2.5:
        warn(
            f"{path}: its median MD, {median_md:.3g}, was read as {factor * median_md:.2g} "
            "mm²/s, which is unlike living brain. FA and axes hold, but check the unit of MD, RD "
            "and AD."
        )
    is_plausible = tensors.plausible(packed, median_md)
    axis, scalars = tensors.decompose(packed[is_plausible] * factor, closed_form)
    scalars = {name: fill(is_plausible, values) for name, values in scalars.items()}
    return fill(is_plausible, axis), scalars, {"unit_factor": factor}


def _from_vectors(
    opened: OpenScan, mask: Array | None, check_axes: bool
) -> tuple[Array, Array, dict[str, Array], dict[str, Any]]:
    """Return the mask of voxels with FA (X, Y, Z), their axes and scalars, and an empty record.

    The axes (N, 3) are in the file's frame, and are NaN without `v1`. The only scalar is FA (N,).
    """
    fa = opened.load("fa")
    has_data = np.nan_to_num(fa) != 0
    if mask is not None:
        has_data = has_data & mask
    path = opened.headers["fa"].path
    if not has_data.any():
        raise InputError(f"{path}: holds no data inside the brain. Check the file and mask.")
    upper_quartile = np.quantile(fa[has_data], 0.75)
    if not 0.01 < upper_quartile <= tensors.MAX_FA:
        raise InputError(
            f"{path}: its upper quartile is {upper_quartile:.3g}, but FA runs from 0 to 1. "
            "Give the FA map, with its scale factor in the header."
        )
    if mask is None:
        has_data = _without_background(opened.headers["fa"], fa, has_data)
    if "v1" not in opened.headers:
        return has_data, np.full((has_data.sum(), 3), np.nan), {"fa": fa[has_data]}, {}
    vectors = opened.load("v1")
    vectors = vectors[..., 0] if vectors.ndim == 5 else vectors[..., :3]  # DIPY: vectors in columns
    stored_axes = axes.unit(vectors[has_data].astype(float))
    if check_axes:
        plausibility.check_signs(opened.headers["v1"].path, stored_axes)
    return has_data, stored_axes, {"fa": fa[has_data]}, {}
