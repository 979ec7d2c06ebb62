"""Aligning one person's scans to each other, with none of them favoured.

They meet in their mean pose, and each is then deformed to their mean, so all are resampled and
bent alike (Reuter et al. 2012, NeuroImage 61:1402).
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
    """Return the scans' mean, and each one's warps to and from it, whatever their order.

    The mean has a lesion wherever any of the scans has one.
    """
    order = sorted(
        range(len(scans)), key=lambda k: hashlib.sha256(scans[k].fa.data.tobytes()).digest()
    )
    spacing = round(min(2.0, *(float(scan.grid.voxel_size.min()) for scan in scans)), 3)
    images, masks = zip(
        *(Brain.of(scans[k]).with_dimmed_rim().working(spacing) for k in order), strict=True
    )
    pairs = list(zip(images, masks, strict=True))
    poses = [np.eye(4)] + [np.linalg.inv(engine.align(i, images[0], m)) for i, m in pairs[1:]]
    brain = images[0].nonzero_points()
    middle = np.linalg.inv(mean_affine(np.array(poses), brain.mean(axis=0)))
    inwards = [np.linalg.inv(pose @ middle) for pose in poses]
    corners = [transform(a, i.nonzero_points()) for a, i in zip(inwards, images, strict=True)]
    grid, ordered = Grid.around(np.vstack(corners), spacing, 3 * spacing), [scans[k] for k in order]
    rough = _mean(ordered, [Warp.from_affine(grid, pose @ middle) for pose in poses], ["fa"])
    target = Brain(rough.fa).with_dimmed_rim().fa
    # One brain changes little, so the steps are small, and smoother than between people.
    there = [
        engine.deform(i, target, m, a, "gentle") for (i, m), a in zip(pairs, inwards, strict=True)
    ]
    back = [warp.inverse(grid) for warp in there]
    names = [name for name in ("fa", "md") if all(name in scan.scalars for scan in scans)]
    lesion = np.zeros(grid.shape, bool)
    for scan, warp in zip(ordered, back, strict=True):
        if scan.lesion is not None:
            lesion |= Image(scan.lesion, scan.affine).nearest(warp(grid.points()))
    mean = replace(_mean(ordered, back, names), lesion=lesion)
    return mean, [(there[n], back[n]) for n in np.argsort(order)]


def _mean(scans: Sequence[Maps], warps: Sequence[Warp], names: list[str]) -> Maps:
    """Average some scalars and the axes on the warps' grid, over the scans that have data."""
    grid = warps[0].grid
    points, totals = grid.points(), np.zeros((*grid.shape, len(names) + 7))
    for scan, warp in zip(scans, warps, strict=True):
        near = Image(scan.valid, scan.affine).nearest(warp(points))
        own = Maps(scan.affine, scan.axis, {name: scan.scalars[name] for name in names})
        read = read_through(own, warp, points[near], cubic=True)
        fa: Array = read.scalars["fa"][:, None]
        columns = [*(read.scalars[name] for name in names), fa * axes.dyad(read.aligned_axis)]
        totals[near] += np.nan_to_num(np.column_stack([np.isfinite(fa), *columns]))
    valid = totals[..., 0] > 0
    means = totals[valid][:, 1:] / totals[valid][:, :1]
    scalars = {name: fill(valid, means[:, n]) for n, name in enumerate(names)}
    return Maps(grid.affine, fill(valid, axes.principal(means[:, -6:])), scalars)
