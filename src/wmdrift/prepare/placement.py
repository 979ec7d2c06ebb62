"""Test that a bundle, a map or a mask lies in the space of its participant's scan."""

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
_MIN_EXPLAINED = 0.1  # of FA's variance, by a map that shows the same anatomy
_SHIFTS = (-12, -6, 6, 12)  # mm
_ADVICE = "Give it in the scan's own space."


def check_space(header: Header, scan_header: Header) -> None:
    """Warn if an image's name or header puts it in a standard space, and the scan's do not."""
    if (
        not header.grid.matches(scan_header.grid)
        and _in_standard_space(header)
        and not _in_standard_space(scan_header)
    ):
        warn(
            f"{header.path}: by its name or header it is in a standard space such as MNI, and "
            f"{scan_header.path.name} is not. So it does not lie on the scan. {_ADVICE}"
        )


def check_map(header: Header, scan_header: Header, fa: Array) -> None:
    """Warn of a map on another grid that does not show the scan's anatomy where the scan does.

    `fa` (X, Y, Z) is the scan's, and NaN without data. A map that is unrelated to FA wherever it is
    put, such as one of lesions, is judged by its name, its header and its outline.
    """
    if header.grid.matches(scan_header.grid):
        return
    index = np.argwhere(np.isfinite(fa))
    index = index[:: len(index) // _SAMPLES + 1]
    points = scan_header.grid.to_world(index)
    fa_values = fa[tuple(index.T)]
    image = Image(np.nan_to_num(images.read_image(header).data, posinf=0, neginf=0), header.affine)
    shifts = np.kron(np.reshape(_SHIFTS, (-1, 1)), np.eye(3))
    explained = _explained_variance(fa_values, image.nearest(points))
    explained_if_shifted = [
        _explained_variance(fa_values, image.nearest(points + shift)) for shift in shifts
    ]
    if max(explained_if_shifted) > max(_MIN_EXPLAINED, 1.3 * explained):
        best_shift = shifts[np.argmax(explained_if_shifted)]
        warn(
            f"{header.path}: does not lie on the scan, since it matches the FA of "
            f"{scan_header.path.name} better if it is moved by {np.abs(best_shift).max():g} mm. "
            f"{_ADVICE}"
        )
    elif explained < _MIN_EXPLAINED and _in_standard_space(header):
        check_space(header, scan_header)
    elif explained < _MIN_EXPLAINED and _has_other_outline(
        image, Image(np.isfinite(fa), scan_header.affine), points
    ):
        warn(f"{header.path}: does not lie on the scan, whose brain has another outline. {_ADVICE}")


def _in_standard_space(header: Header) -> bool:
    """Return whether an image's name, header or grid shows that it is in a standard space."""
    by_name = bids.Name.of(header.path).in_standard_space
    return by_name or header.standard or mni.spans_mni_box(header.grid)


def _explained_variance(fa: Array, values: Array) -> float:
    """Return the share of the variance of FA (N,) that a map's non-zero values (N,) explain.

    This is the correlation ratio over eight bins of equal count, so the relation need not be
    linear.
    """
    fa, values = fa[values != 0], values[values != 0]
    if len(fa) < 500 or not fa.var():
        return 0.0
    bins = np.searchsorted(np.quantile(values, np.linspace(0, 1, 9)[1:-1]), values)
    means = np.bincount(bins, fa) / np.maximum(np.bincount(bins), 1)
    return float(means[bins].var() / fa.var())


def _has_other_outline(image: Image, brain: Image, brain_points: Array) -> bool:
    """Return whether a map is zero in much of the brain, and non-zero in many places outside it.

    `brain` is a mask, and `brain_points` (N, 3) are a sample of its voxels.
    """
    map_points = image.nonzero_points()
    map_points = map_points[:: len(map_points) // _SAMPLES + 1]
    is_outside_brain = brain.grid.contains(map_points) & ~brain.nearest(map_points)
    return bool(
        len(map_points)
        and is_outside_brain.mean() > 0.15
        and np.mean(image.nearest(brain_points) == 0) > 0.15
    )


def check_bundle(path: Path, bundle: Bundle, maps: Maps) -> None:
    """Refuse a bundle that lies outside the scan, or that fits it only with x and y reversed."""
    lines = bundle.thinned(300).resampled(2.0)
    inside, along = _bundle_agreement(lines, maps)
    inside_flipped, along_flipped = _bundle_agreement(lines.at(lines.points * [-1, -1, 1]), maps)
    if (
        kind_of(path) == "vtk"
        and inside_flipped > 0.9
        and along_flipped > max(0.7, inside * along + 0.2)
    ):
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


def _bundle_agreement(lines: Bundle, maps: Maps) -> tuple[float, float]:
    """Return the share of the lines' segments in the brain, and the share of those along its axes.

    A segment counts as along if it is within 45° of the scan's fibre axis.
    """
    segments = np.delete(np.arange(len(lines.points)), lines.ends[1:] - 1)
    ends, starts = lines.points[segments + 1], lines.points[segments]
    sample = maps.sample((ends + starts) / 2)
    in_brain = np.isfinite(sample.scalars["fa"])
    angle = axes.angle(sample.axis, ends - starts)
    n_misaligned = np.sum(angle >= np.pi / 4)  # none, in a scan without axes
    return float(in_brain.mean()), float((in_brain.sum() - n_misaligned) / max(in_brain.sum(), 1))
