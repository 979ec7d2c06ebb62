"""Testing that a bundle, a map or a mask lies where its participant's scan says it should."""

from pathlib import Path

import numpy as np

from wmdrift.core import axes
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.core.streamlines import Bundle
from wmdrift.io import bids, images
from wmdrift.io.header import Header
from wmdrift.io.tractograms import kind_of
from wmdrift.prepare import mni

_SAMPLES = 8000
_RELATED = 0.1  # the share of FA's variance that a map explains, if it shows the same anatomy
_SHIFTS = (-12, -6, 6, 12)  # mm
_FIX = "Give it in the scan's own space."


def check_space(other: Header, scan: Header) -> None:
    """Warn of an image that says it is in a standard space, beside a scan that does not."""
    if not other.grid.matches(scan.grid) and _is_standard(other) and not _is_standard(scan):
        warn(
            f"{other.path}: by its name or header it is in a standard space such as MNI, and "
            f"{scan.path.name} is not. So it does not lie on the scan. {_FIX}"
        )


def check_map(other: Header, scan: Header, fa: Array) -> None:
    """Warn of a map on another grid that does not show the scan's anatomy where the scan does.

    `fa` (X, Y, Z) is the scan's, and NaN without data. A map that is unrelated to FA wherever it is
    put, such as one of lesions, is judged by what it says of itself.
    """
    if other.grid.matches(scan.grid):
        return
    index = np.argwhere(np.isfinite(fa))
    index = index[:: len(index) // _SAMPLES + 1]
    points, own = scan.grid.to_world(index), fa[tuple(index.T)]
    image = Image(np.nan_to_num(images.read_image(other).data, posinf=0, neginf=0), other.affine)
    shifts = np.kron(np.reshape(_SHIFTS, (-1, 1)), np.eye(3))
    here, *shifted = (_explained(own, image.nearest(points + by)) for by in (0, *shifts))
    if max(shifted) > max(_RELATED, 1.3 * here):
        way = shifts[np.argmax(shifted)]
        warn(
            f"{other.path}: does not lie on the scan, since it matches the FA of {scan.path.name} "
            f"better if it is moved by {np.abs(way).max():g} mm. {_FIX}"
        )
    elif here < _RELATED and _is_standard(other):
        check_space(other, scan)
    elif here < _RELATED and _is_astray(image, Image(np.isfinite(fa), scan.affine), points):
        warn(f"{other.path}: does not lie on the scan, whose brain has another outline. {_FIX}")


def _is_standard(header: Header) -> bool:
    named = bids.Name.of(header.path).in_standard_space
    return named or header.standard or mni.is_its_box(header.grid)


def _explained(fa: Array, values: Array) -> float:
    """Return the share of the variance of FA (N,) that a map's values (N,) explain, in any way."""
    fa, values = fa[values != 0], values[values != 0]
    if len(fa) < 500 or not fa.var():
        return 0.0
    bins = np.searchsorted(np.quantile(values, np.linspace(0, 1, 9)[1:-1]), values)
    means = np.bincount(bins, fa) / np.maximum(np.bincount(bins), 1)
    return float(means[bins].var() / fa.var())


def _is_astray(image: Image, brain: Image, inside: Array) -> bool:
    """Say whether a map lacks much of the brain, points `inside` it, and has much beyond it."""
    own = image.nonzero_points()
    own = own[:: len(own) // _SAMPLES + 1]
    beyond = brain.grid.contains(own) & ~brain.nearest(own)
    return bool(len(own) and beyond.mean() > 0.15 and np.mean(image.nearest(inside) == 0) > 0.15)


def check_bundle(path: Path, bundle: Bundle, maps: Maps) -> None:
    """Refuse a bundle that lies outside the scan, or that fits it only with x and y reversed."""
    lines = bundle.thinned(300).resampled(2.0)
    inside, along = _fit(lines, maps)
    inside_flipped, along_flipped = _fit(lines.at(lines.points * [-1, -1, 1]), maps)
    vtk = kind_of(path) == "vtk"
    if vtk and inside_flipped > 0.9 and along_flipped > max(0.7, inside * along + 0.2):
        raise InputError(
            f"{path}: fits the scan only with x and y reversed, so it was read in the wrong one of "
            "RAS and LPS. Set 'bundles: {vtk_space: lps}', or correct the file's title line."
        )
    if inside < 0.5:
        raise InputError(
            f"{path}: lies outside the scan; only {inside:.0%} of it is in the brain there. Give "
            "streamlines in the scan's own space."
        )
    if inside < 0.8:
        warn(f"{path}: {1 - inside:.0%} of it lies outside the scan's brain. Check its space.")
    elif along < 0.4:
        warn(f"{path}: does not follow the scan's fibres. Check its participant and its space.")


def _fit(lines: Bundle, maps: Maps) -> tuple[float, float]:
    """Return the share of the lines in the brain, and of that the share within 45° of its axes."""
    steps = np.delete(np.arange(len(lines.points)), lines.ends[1:] - 1)
    ahead, behind = lines.points[steps + 1], lines.points[steps]
    sample = maps.sample((ahead + behind) / 2)
    known, angle = np.isfinite(sample.scalars["fa"]), axes.angle(sample.axis, ahead - behind)
    astray = np.sum(angle >= np.pi / 4)  # none, in a scan without axes
    return float(known.mean()), float((known.sum() - astray) / max(known.sum(), 1))
