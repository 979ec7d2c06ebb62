"""This makes pairs of series with a known warp, and registers them by mrregister and greedy."""

import subprocess

import nibabel as nib
import numpy as np
from apart import CORES
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.core.image import Grid, Image
from wmdrift.core.series import Series, shells
from wmdrift.core.warp import Warp
from wmdrift.fields import tensors
from wmdrift.io.nifti import save_image
from wmdrift.io.series import save_series, scan_of
from wmdrift.prepare import dwi, greedy
from wmdrift.prepare.scan import read_scan
from wmdrift.prepare.series import load_series
from wmdrift.simulation import signals
from wmdrift.simulation.variation import Deformation

VOXEL = 3.0  # mm
SNR = 20  # at b = 0, in white matter
ONE_SHELL = ((0, 1), (1000, 30))
THREE_SHELLS = ((0, 3), (1000, 30), (2000, 30), (3000, 30))


def anatomy(data, name):
    """Return the maps of a public scan."""
    scans = data / "scans"
    if (scans / f"{name}_FA.nii.gz").exists():
        files = {key: scans / f"{name}_{key.upper()}.nii.gz" for key in ("fa", "v1")}
        format_name = "fsl"
    else:
        files = {"tensor": scans / f"{name}_L1_DT.nii.gz"}
        format_name = "tortoise"
    return read_scan({"files": files, "format": format_name, "frame": None, "check_axes": False})[0]


def scanned(maps, grid, deformation, counts, seed):
    """Simulate a series of the anatomy seen through a deformation. Fibres turn with it."""
    sample = maps.sample(deformation(grid.points()))
    mask = np.isfinite(sample.scalars["fa"])
    axis = axes.turn_back(sample.axis[mask], deformation.jacobian(grid.points()[mask]))
    md = (
        sample.scalars["md"][mask]
        if "md" in sample.scalars
        else np.full(len(axis), tensors.TISSUE_MD)
    )
    table = signals.scheme(counts, seed)
    clean = signals.attenuation(
        tensors.compose(axis, sample.scalars["fa"][mask].clip(0, 0.95), md), *table
    )
    signal = np.zeros((*grid.shape, len(table[0])), np.float32)
    unweighted = 1000 * np.sqrt(md.clip(0.0006, 0.003) / tensors.TISSUE_MD)[:, None]
    signal[mask] = signals.rician(unweighted * clean, 1000 / SNR, np.random.default_rng(seed))
    return Series(signal, grid.affine, *table, mask), np.nan_to_num(sample.scalars["fa"])


def known_pair(data, name, counts, seed, slab=False, length=20):
    """Return fixed and moving series, and fixed white-matter points with their truth.

    The displacement is about 4 mm long on average. A slab is 36 mm thick.
    """
    maps = anatomy(data, name)
    grid = Grid.around(maps.fa.nonzero_points(), VOXEL, 9.0)
    if slab:
        affine = grid.affine.copy()
        affine[:3, 3] = grid.to_world(np.array([0, 0, grid.shape[2] // 2 - 4]))
        grid = Grid((*grid.shape[:2], 12), affine)
    truth = Deformation.seeded([seed], 2.5, length)
    fixed, fa = scanned(maps, grid, truth, counts, seed)
    moving = scanned(maps, grid, Deformation.seeded([0], 0, length), counts, seed + 100)[0]
    white_matter = (fa > 0.3) & ndimage.binary_erosion(fixed.mask, border_value=1)
    points = Image(white_matter, grid.affine).nonzero_points()
    points = points[grid.contains(truth(points))]
    return fixed, moving, points, truth(points)


def maps_of(series):
    """Return FA (X, Y, Z) and axes (X, Y, Z, 3), by a plain tensor fit."""
    bmatrix = series.b_values[:, None] * axes.dyad(series.directions)
    axis, scalars = tensors.decompose(dwi.fit_tensors(series.signal[series.mask], bmatrix, "wls"))
    fa = np.zeros(series.grid.shape)
    vectors = np.zeros((*series.grid.shape, 3))
    fa[series.mask] = np.nan_to_num(scalars["fa"]).clip(0, 1)
    vectors[series.mask] = axis
    return Image(fa, series.affine), Image(vectors, series.affine)


def write_pair(folder, fixed, moving):
    """Write both series and their masks, and return the series' paths."""
    for name, series in (("fixed", fixed), ("moving", moving)):
        save_series(folder / name, series)
        save_image(folder / f"{name}_mask.nii", Image(series.mask.astype(np.uint8), series.affine))
    return folder / "fixed.nii.gz", folder / "moving.nii.gz"


def _mrtrix(folder, line):
    flags = ["-force", "-quiet", "-nthreads", str(CORES)]
    subprocess.run([*line.split(), *flags], cwd=folder, check=True)


def fit_fods(folder):
    """Fit FODs to the pair in a folder.

    Several shells get a fluid compartment too, and order 4, which is all that mrregister reads.
    """
    is_multishell = len(set(np.loadtxt(folder / "fixed.bval"))) > 2
    _responses(folder)
    for name in ("fixed", "moving"):
        scan = f"{name}.nii.gz -fslgrad {name}.bvec {name}.bval -mask {name}_mask.nii"
        if is_multishell:
            tissues = f"wm.txt {name}_fod.mif csf.txt csf.mif -lmax 4,0"
            _mrtrix(folder, f"dwi2fod msmt_csd {scan} {tissues}")
        else:
            _mrtrix(folder, f"dwi2fod csd {scan} wm.txt {name}_fod.mif")


def by_mrregister(folder, flags):
    """Return the warp that mrregister finds between the FODs in a folder."""
    images = "moving_fod.mif fixed_fod.mif -mask1 moving_mask.nii -mask2 fixed_mask.nii"
    _mrtrix(folder, f"mrregister {images} -nl_warp there.nii back.nii {flags}")
    image = nib.load(folder / "there.nii", mmap=False)
    return Warp.from_targets(Grid(image.shape[:3], image.affine), image.get_fdata())


def _responses(folder):
    """Estimate the responses from the 300 highest-FA voxels and from the fastest-diffusing ones."""
    series = load_series(scan_of(folder / "fixed.nii.gz"))
    fa, axis = maps_of(series)
    inner = ndimage.binary_erosion(series.mask, border_value=1)
    decay = np.where(inner, -series.signal.mean(-1) / (series.unweighted() + 1e-9), -1)
    save_image(folder / "axis.nii", Image(axis.data.astype(np.float32), axis.affine))
    is_multishell = len(shells(series.b_values)) > 1
    for name, rank, extra in (("wm", fa.data * inner, ""), ("csf", decay, "-isotropic")):
        chosen = rank >= np.sort(rank, axis=None)[-300]
        save_image(folder / "chosen.nii", Image(chosen.astype(np.uint8), fa.affine))
        b_values = np.unique(series.b_values.round(-1))
        if not is_multishell:
            b_values = b_values[1:]  # a single shell's response leaves out b = 0
        shells_flag = "-shells " + ",".join(f"{b:g}" for b in b_values)
        _mrtrix(folder, "mrconvert fixed.nii.gz fixed.mif -fslgrad fixed.bvec fixed.bval")
        _mrtrix(
            folder, f"amp2response fixed.mif chosen.nii axis.nii {name}.txt {shells_flag} {extra}"
        )


def by_greedy(fixed, moving, flags):
    """Start from the true pose, and mask the margin that a slab needs, which is unknown."""
    images = []
    masks = {}
    for flag, series in (("gm", fixed), ("mm", moving)):
        fa = maps_of(series)[0]
        grid = greedy.working_grid(fa, VOXEL)
        images.append(greedy.resample(fa, grid))
        masks[flag] = Image(fa.grid.contains(grid.points()).astype(np.uint8), grid.affine)
    return greedy.deform_with_flags(*images, np.eye(4), f"{flags} -n 100x50x20", **masks)


def error(warp, points, truth):
    """Return the mean distance in mm of the warped points from their true places."""
    return np.linalg.norm(warp(points) - truth, axis=1).mean()
