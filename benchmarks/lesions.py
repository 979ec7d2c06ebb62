"""This measures how masking a tenth of the white matter, in spots, changes the other values."""

from pathlib import Path

import numpy as np
import public
from scipy import ndimage

from wmdrift.core.image import Image
from wmdrift.io import nifti
from wmdrift.io.archives import load_correspondences
from wmdrift.io.images import load_volume
from wmdrift.io.tables import read_table, write_table

OUTPUT = Path("results/benchmark/lesions")
METHODS = ["hdmm_guided", "tbss", "vbm"]
SPOTS = (1.5, 3.0)  # mm, the SD of the blur that shapes them


def measure(data):
    """Read the held-out people with and without masks, at the points of one template.

    Nothing under a mask is changed, so every difference is an error. Half of the people get one.
    """
    settings = public.prepare(data, OUTPUT, public.HELD_OUT) | {"methods": METHODS}
    public.run(OUTPUT, settings, "tables/tracts.tsv")
    sheet = read_table(OUTPUT / "participants.tsv")
    rng = np.random.default_rng(0)
    masked = sheet["group"] == "A"
    for spot in SPOTS:
        masks = [_mask(OUTPUT / scan, spot, rng) for scan in sheet["fa"][masked]]
        sheet.loc[masked, "lesion"] = masks
        write_table(OUTPUT / "masked.tsv", sheet)
        masked_settings = {"participants": "masked.tsv", "output": "masked", "model": "out"}
        public.run(OUTPUT, settings | masked_settings, "tables/tracts.tsv")
        for method in METHODS:
            for score, value in _errors(method, masked.to_numpy(), sheet["participant_id"][masked]):
                yield f"spots of SD {spot:g} mm", f"{method} {score}", 100 * value


def _mask(scan, spot, rng):
    """Write a mask of random spots in a scan's white matter, and return its path for the sheet."""
    fa = load_volume(scan)
    sigma = spot / fa.grid.voxel_size
    white = ndimage.gaussian_filter(fa.data, 1 / fa.grid.voxel_size) > 0.25
    noise = ndimage.gaussian_filter(rng.normal(size=white.shape), sigma)
    mask = white & (noise > np.quantile(noise[white], 0.9))
    path = OUTPUT / "masks" / scan.name.replace("_FA", "_lesion")
    nifti.save_image(path, Image(mask.astype(np.uint8), fa.affine))
    return str(path.relative_to(OUTPUT))


def _errors(method, rows, ids):
    """Yield by what shares the masks change a method's values."""
    before, after = (
        load_correspondences(OUTPUT / out / method / "white_matter/correspondences.npz").scalars[
            "fa"
        ]
        for out in ("out", "masked")
    )
    before, after = before[rows], after[rows]
    both = np.isfinite(before + after)
    yield "most lost %", np.max(1 - both.sum(axis=1) / np.isfinite(before).sum(axis=1))
    shifts = np.sum(after, axis=1, where=both) / np.sum(before, axis=1, where=both) - 1
    yield "largest shift of the rest %", shifts[np.argmax(np.abs(shifts))]
    before, after = (
        read_table(OUTPUT / out / "tables/tracts.tsv")
        .query(f"method == '{method}' and measure == 'fa'")
        .set_index(["participant_id", "tract"])["mean"][list(ids)]
        for out in ("out", "masked")
    )
    yield "mean shift of tract means %", (after / before - 1).mean()
