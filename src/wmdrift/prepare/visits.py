"""Align one person's scans to each other, with none of them favoured.

They meet in their mean pose, and each is then deformed to their mean, so all are resampled and
deformed alike (Reuter et al. 2012, NeuroImage 61:1402).
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import read_through
from wmdrift.core.image import Grid, Image, transform
from wmdrift.core.maps import Maps, fill
from wmdrift.core.warp import Warp, mean_affine
from wmdrift.prepare.engines import Engine
from wmdrift.prepare.registration import Brain


def align(scans: Sequence[Maps], engine: Engine) -> tuple[Maps, list[tuple[Warp, Warp]]]:
    """Return the mean of a person's scans, and each scan's pair of warps to and from that mean.

    The mean has a lesion wherever any of the scans has one.
    """
    # Sorting by content makes the result independent of the order in which the scans come.
    checksums = [hashlib.sha256(scan.fa.data.tobytes()).digest() for scan in scans]
    order = sorted(range(len(scans)), key=lambda k: checksums[k])
    ordered = [scans[k] for k in order]
    spacing = round(min(2.0, *(float(scan.grid.voxel_size.min()) for scan in scans)), 3)
    working = [Brain.of(scan).with_dimmed_rim().on_working_grid(spacing) for scan in ordered]
    images = [image for image, _ in working]

    from_first: list[Array] = [np.eye(4)]
    for image, mask in working[1:]:
        from_first.append(np.linalg.inv(engine.align(image, images[0], mask)))
    centre = images[0].nonzero_points().mean(axis=0)
    mean_to_first = np.linalg.inv(mean_affine(np.array(from_first), centre))
    affines_from_mean = [affine @ mean_to_first for affine in from_first]
    affines_to_mean = [np.linalg.inv(affine) for affine in affines_from_mean]
    brain_points = [
        transform(affine, image.nonzero_points())
        for affine, image in zip(affines_to_mean, images, strict=True)
    ]
    grid = Grid.around(np.vstack(brain_points), spacing, 3 * spacing)
    affine_mean = _mean_maps(
        ordered, [Warp.from_affine(grid, affine) for affine in affines_from_mean], ["fa"]
    )
    target = Brain(affine_mean.fa).with_dimmed_rim().fa

    # One brain changes little, so the steps are small, and smoother than between people.
    to_mean = [
        engine.deform(image, target, mask, affine, "gentle")
        for (image, mask), affine in zip(working, affines_to_mean, strict=True)
    ]
    from_mean = [warp.inverse(grid) for warp in to_mean]
    names = [name for name in ("fa", "md") if all(name in scan.scalars for scan in scans)]
    lesion = np.zeros(grid.shape, bool)
    for scan, warp in zip(ordered, from_mean, strict=True):
        if scan.lesion is not None:
            lesion |= Image(scan.lesion, scan.affine).nearest(warp(grid.points()))
    mean = replace(_mean_maps(ordered, from_mean, names), lesion=lesion)
    return mean, [(to_mean[n], from_mean[n]) for n in np.argsort(order)]


def _mean_maps(scans: Sequence[Maps], warps: Sequence[Warp], names: list[str]) -> Maps:
    """Average the named scalars and the axes on the warps' grid, over the scans that have data."""
    grid = warps[0].grid
    points = grid.points()
    # The channels are the count of scans, the scalars, and the six components of FA n nᵀ.
    totals = np.zeros((*grid.shape, 1 + len(names) + 6))
    for scan, warp in zip(scans, warps, strict=True):
        has_data = Image(scan.valid, scan.affine).nearest(warp(points))
        selected = Maps(scan.affine, scan.axis, {name: scan.scalars[name] for name in names})
        reading = read_through(selected, warp, points[has_data], cubic=True)
        fa: Array = reading.scalars["fa"][:, None]
        columns = [*(reading.scalars[name] for name in names), fa * axes.dyad(reading.aligned_axis)]
        totals[has_data] += np.nan_to_num(np.column_stack([np.isfinite(fa), *columns]))
    valid = totals[..., 0] > 0
    means = totals[valid][:, 1:] / totals[valid][:, :1]
    scalars = {name: fill(valid, means[:, n]) for n, name in enumerate(names)}
    return Maps(grid.affine, fill(valid, axes.principal(means[:, -6:])), scalars)
