"""This compares the automatic mask of a series with DIPY's `median_otsu` and with `dwi2mask`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from dipy.segment.mask import median_otsu
from matplotlib.figure import Figure
from scipy import ndimage

from wmdrift.core.image import Image
from wmdrift.io import images, nifti
from wmdrift.prepare.series_mask import brain_mask

OUTPUT = Path("results/benchmark/masks")
FITS = {"prisma_ortho": "ortho", "prisma_tilted": "axis"}  # whose background was never removed
INNER = 9.0  # mm below the brain's surface


def measure(data):
    """Give the least share of the inner brain that is kept, and the largest relative volume."""
    OUTPUT.mkdir(parents=True, exist_ok=True)
    paths = sorted([*data.glob("dwi/*.nii.gz"), *data.glob("multishell/*.nii.gz")])
    for condition, spoil in CONDITIONS.items():
        scores = {}
        figure = Figure(figsize=(2 * len(paths), 6), layout="constrained")
        for path, panels in zip(paths, figure.subplots(3, len(paths)).T, strict=True):
            series, brain = read(data, path)
            series = Image(spoil(series, brain), series.affine)
            inner = ndimage.distance_transform_edt(brain, series.grid.voxel_size) > INNER
            masks = dict(_masks(series, path))
            for name, mask in masks.items():
                scores.setdefault(name, []).append((mask[inner].mean(), mask.sum() / brain.sum()))
            _draw(panels, path.name.removesuffix("_dwi.nii.gz"), series, masks)
        figure.savefig(OUTPUT / f"{condition}.png", dpi=95)
        for name, scan_scores in scores.items():
            inner_share, volume = np.transpose(scan_scores)
            yield condition, f"{name} least inner brain", inner_share.min()
            yield condition, f"{name} largest volume", volume.max()


def read(data, path):
    """Return a series and its brain: the mask of its published fit, or else its own."""
    series = images.read_image(images.open_image(path))
    name = path.name[: -len("_dwi.nii.gz")]
    source = data / f"retest/{FITS[name]}_tensor.nii.gz" if name in FITS else path
    return series, images.read_image(images.open_image(source)).data.any(axis=-1)


def _shaded(series, brain, centre=1.0, slope=0.0, snr=None):
    """Dim the brain's centre and tilt the gain, then add Rician noise with an SNR at b=0."""
    points = series.grid.points() - Image(brain, series.affine).nonzero_points().mean(axis=0)
    gain = 1 - (1 - centre) * np.exp(-np.sum(points**2, axis=-1) / (2 * 40**2))
    signal = series.data * (gain * np.exp(slope * points @ [0.5, 0.6, 0.6] / 80))[..., None]
    if not snr:
        return np.float32(signal)
    sd = np.median(signal[brain].max(axis=-1)) / snr
    real, imaginary = np.random.default_rng(0).normal(0, sd, (2, *signal.shape))
    return np.float32(np.hypot(signal + real, imaginary))


CONDITIONS = {
    "unchanged": lambda series, brain: series.data,
    "noise": lambda series, brain: _shaded(series, brain, snr=10),
    "dark centre": lambda series, brain: _shaded(series, brain, centre=0.4, snr=20),
    "dark side": lambda series, brain: _shaded(series, brain, slope=0.7, snr=20),
}


def _masks(series, path):
    """Yield each program's name and its mask of a series."""
    bval, bvec = (str(path).replace(".nii.gz", end) for end in (".bval", ".bvec"))
    b_values = np.loadtxt(bval)
    yield "wmdrift", brain_mask(series, b_values)
    unweighted = series.data[..., b_values < 50].mean(axis=-1)
    otsu = median_otsu(unweighted, median_radius=2, numpass=1, dilate=1)[1]
    yield "median_otsu", ndimage.binary_fill_holes(otsu)
    if shutil.which("dwi2mask"):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "dwi.nii")
            mask = Path(folder, "mask.nii")
            nifti.save_image(source, series)
            subprocess.run(["dwi2mask", "-quiet", "-fslgrad", bvec, bval, source, mask], check=True)
            yield "dwi2mask", images.stored_like(images.load_volume(mask), series.grid).data > 0


def _draw(panels, title, series, masks):
    """Draw the masks' outlines on three sections of a series."""
    picture = Image(np.sqrt(series.data.mean(axis=-1).clip(0)), series.affine).canonical()
    middle = np.round(ndimage.center_of_mass(picture.data**4)).astype(int)
    for axis, panel in enumerate(panels):
        panel.imshow(picture.data.take(middle[axis], axis).T, "gray", origin="lower", aspect="auto")
        for mask, colour in zip(masks.values(), ("red", "yellow", "cyan"), strict=False):
            section = Image(mask, series.affine).canonical().data.take(middle[axis], axis).T
            panel.contour(section, [0.5], colors=colour, linewidths=0.6 + 0.6 * (colour == "red"))
        panel.set_axis_off()
    panels[0].set_title(title)
