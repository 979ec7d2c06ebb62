"""A participant's scan, in any supported form, turned into Maps in world RAS."""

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
    """Return the maps, and a record of how they were read and what was left out."""
    opened = open_scan(scan)
    source = opened.headers.get("v1", opened.headers[opened.main])
    directed = opened.main != "fa" or "v1" in opened.headers
    grid = opened.headers[opened.main].grid
    mask = masks.given_brain(opened)
    frame = opened.frame(scan)
    if opened.main == "fa":
        present, stored, scalars, record = _from_vectors(opened, mask, scan["check_axes"])
    else:
        present, packed, bmatrix = _stored_tensors(opened, mask, scan)
        stored, scalars, record = _from_tensors(source.path, packed, scan.get("compact", False))
        record |= {} if bmatrix is None else protocol.of_series(bmatrix)

    usable = (scalars["fa"] > 0) & (scalars["fa"] <= tensors.MAX_FA)
    usable &= np.isfinite(stored).all(1) if directed else True
    if not usable.any():
        raise InputError(f"{source.path}: no voxel holds a usable axis and FA. Check the fit.")
    capped = int(np.sum(scalars["fa"][usable] > 1 + 1e-6))
    scalars["fa"] = np.minimum(scalars["fa"], 1)
    left_out = int(np.sum(~usable & (scalars["fa"] != 0)))
    valid = present.copy()
    valid[present] = usable
    brain, lesion = Image(valid, grid.affine), None
    if masks.is_skeleton(brain):
        raise InputError(
            f"{opened.headers[opened.main].path}: holds values on a skeleton alone, which cannot "
            "be registered. Give each person's whole FA map in their own space: for TBSS, the "
            "files in origdata, and not those named skeletonised or FAskel."
        )
    masks.warn_of_holes(opened.headers.get("mask", source).path, brain)
    volumes = {name: fill(valid, values[usable]) for name, values in scalars.items()}
    for column, header in opened.headers.items():
        if column.startswith("map_"):
            name = column.removeprefix("map_")
            how = scan.get("maps", {}).get(name, {})
            volumes[name] = fill(valid, read_map(name, header, brain, **how))
            placement.check_map(header, opened.headers[opened.main], volumes["fa"])
    if "lesion" in opened.headers:
        header = opened.headers["lesion"]
        placement.check_space(header, opened.headers[opened.main])
        marked = lesions.read_mask(header)
        lesion = lesions.touched(header.path, marked, brain)
        record["lesion"] = lesions.describe(marked, Image(lesion, grid.affine), volumes)
        valid = valid & ~lesion
        volumes = {name: fill(valid, values[valid]) for name, values in volumes.items()}
    stored = stored[valid[present]]
    if scan["check_axes"] and directed:
        plausibility.check_frame(source, Maps(grid.affine, fill(valid, stored), volumes), frame)
    axis = fill(valid, stored @ frame_matrix(frame, source.affine).T)
    record |= {"voxels": int(valid.sum()), "left_out": left_out, "capped": capped}
    record["mean_fa"] = float(np.nanmean(volumes["fa"]))
    record |= {"tensor_fit": scan["tensor_fit"]} if opened.gradients else {}
    record |= {"source": opened.main, "format": scan["format"], "frame": frame}
    return Maps(grid.affine, axis, volumes, lesion), record


def _stored_tensors(
    opened: OpenScan, mask: Array | None, scan: Scan
) -> tuple[Array, Array, Array | None]:
    """Return the voxels with data (X, Y, Z), their packed tensors (N, 6), and any b-matrices."""
    header = opened.headers[opened.main]
    if opened.gradients:
        data, bmatrix = sound_series(opened, scan["check_axes"])
    else:
        data, bmatrix = opened.load("tensor")[..., :6], None
    present = np.ascontiguousarray(((data > 0) | (data < 0)).any(axis=-1))
    if bmatrix is not None and mask is None:
        mask = brain_mask(Image(data, header.affine), bmatrix[:, :3].sum(axis=1))
    if mask is not None:
        present &= mask
    if not present.any():
        raise InputError(f"{header.path}: holds no data inside the brain. Check the file and mask.")
    if bmatrix is not None:
        return present, dwi.fit_tensors(data[present], bmatrix, scan["tensor_fit"]), bmatrix
    order = formats.FORMATS[scan["format"]].order
    if order == formats.UPPER_ROWS and scan["format"] != "fsl" and header.shape[3:] == (1, 6):
        order = formats.LOWER_ROWS  # DIPY writes either layout
    stored = data[present]
    if mask is None:
        rough = np.zeros(present.shape, np.float32)
        rough[present] = tensors.anisotropy(plausibility.reorder(stored, order))
        brain = _masked(header, rough, present)
        present, stored = brain, stored[brain[present]]
    if scan["check_axes"]:
        plausibility.check_order(header, stored, order)
    return present, plausibility.reorder(stored, order), None


def _masked(header: Header, fa: Array, present: Array) -> Array:
    """Leave out the background, if a scan that names no mask turns out to need one."""
    found = masks.brain(Image(np.nan_to_num(fa, posinf=1, neginf=0), header.affine))
    if found is None:
        return present
    warn(
        f"{header.path}: has noise around the brain, so {1 - found[present].mean():.0%} of its "
        "voxels were left out. Look at its overlay, or name a 'mask'."
    )
    return present & found


def _from_tensors(
    path: Path, packed: Array, closed_form: bool
) -> tuple[Array, dict[str, Array], dict[str, Any]]:
    packed = np.where(np.isfinite(packed).all(axis=1, keepdims=True), packed, 0).astype(float)
    md = packed[:, :3].mean(axis=1)
    if not (md > 0).any():
        raise InputError(f"{path}: no tensor has a positive trace. Check the fit and 'format'.")
    median = float(np.median(md[md > 0]))
    factor = tensors.unit_factor(median)
    if not 0.3 < factor * median / tensors.TISSUE_MD < 2.5:
        warn(
            f"{path}: its median MD, {median:.3g}, was read as {factor * median:.2g} mm²/s, which "
            "is unlike living brain. FA and axes hold, but check the unit of MD, RD and AD."
        )
    good = tensors.plausible(packed, median)
    axis, scalars = tensors.decompose(packed[good] * factor, closed_form)
    scalars = {name: fill(good, values) for name, values in scalars.items()}
    return fill(good, axis), scalars, {"unit_factor": factor}


def _from_vectors(
    opened: OpenScan, mask: Array | None, check: bool
) -> tuple[Array, Array, dict[str, Array], dict[str, Any]]:
    """Return the voxels with FA (X, Y, Z), and their axes (N, 3), which are NaN without `v1`."""
    fa = opened.load("fa")
    present = (np.nan_to_num(fa) != 0) & (True if mask is None else mask)
    path = opened.headers["fa"].path
    if not present.any():
        raise InputError(f"{path}: holds no data inside the brain. Check the file and mask.")
    if not 0.01 < np.quantile(fa[present], 0.75) <= tensors.MAX_FA:
        raise InputError(
            f"{path}: its median is {np.median(fa[present]):.3g}, but FA runs from 0 to 1. "
            "Give the FA map, with its scale factor in the header."
        )
    present = _masked(opened.headers["fa"], fa, present) if mask is None else present
    if "v1" not in opened.headers:
        return present, np.full((present.sum(), 3), np.nan), {"fa": fa[present]}, {}
    vectors = opened.load("v1")
    vectors = vectors[..., 0] if vectors.ndim == 5 else vectors[..., :3]  # DIPY: vectors in columns
    stored = axes.unit(vectors[present].astype(float))
    if check:
        plausibility.check_signs(opened.headers["v1"].path, stored)
    return present, stored, {"fa": fa[present]}, {}
