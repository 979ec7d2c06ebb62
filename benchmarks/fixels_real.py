"""These benchmarks run `fixels` on real series: beside MRtrix3, on rescans and in a whole brain."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import mrtrix_peer
import numpy as np
import studies
from apart import cpu_timed
from scipy.spatial import cKDTree

from wmdrift.core import axes
from wmdrift.core.errors import collect_warnings
from wmdrift.core.image import Grid, Image
from wmdrift.core.maps import fill
from wmdrift.core.series import Series
from wmdrift.fields import tensors
from wmdrift.io import images, nifti
from wmdrift.io.series import save_series, scan_of
from wmdrift.methods.fixels import Settings, readout, template
from wmdrift.methods.fixels.response import Response
from wmdrift.methods.fixels.steps import fibres_of
from wmdrift.prepare import multishell
from wmdrift.prepare.dwi import fit_tensors
from wmdrift.prepare.series import load_series

PEOPLE = ("sag", "vanderbilt", "xa30")  # the single-shell people with 15 directions or more
SLAB = 18.0  # mm around the height of the most white matter, since MRtrix3's fit is slow
BRAIN = 175_000  # voxels in a brain at 2 mm


def _series(data, name):
    with collect_warnings():
        return load_series(scan_of(data / name))


def _fibercup(data, name):
    image = images.read_image(images.open_image(data / f"fibercup/{name}.nii.gz"))
    directions = np.loadtxt(data / "fibercup/grad64.txt")[:, :3]
    mask = images.load_volume(data / "fibercup/wm.nii.gz").data > 0
    return Series(image.data, image.affine, 1500.0 * directions.any(axis=1), directions, mask)


def _tensors(series):
    """Return the FA (N,) and the axes (N, 3) in a series' mask."""
    bmatrix = series.b_values[:, None] * axes.dyad(series.directions)
    axis, scalars = tensors.decompose(fit_tensors(series.signal[series.mask], bmatrix, "wls"))
    return scalars["fa"], axis


def _slab(series):
    """Return the series with its mask cut down to a slab."""
    height = series.grid.points()[..., 2]
    middle = np.median(height[series.mask]) + 12
    return replace(series, mask=series.mask & (np.abs(height - middle) <= SLAB / 2))


def ours(scans, places):
    """Return the template's axes (N, 3, 3) at some places, and each scan's densities (K, N, 3)."""
    response = Response.mean([Response.of(scan, *_tensors(scan)) for scan in scans])
    signals = [response.normalise(scan) for scan in scans]
    histograms = []
    for scan, signal in zip(scans, signals, strict=True):
        numbers = np.nan_to_num(fill(scan.mask, np.arange(scan.mask.sum())))
        voxels = Image(numbers, scan.affine).nearest(places).astype(int)
        histograms.append(
            template.axis_histogram(*fibres_of(replace(signal, values=signal.values[voxels])))
        )
    axis = template.fit(places, sum(histograms) / len(scans), Settings.least_density)[0]
    densities = []
    for scan, (projection, gram) in zip(
        scans, map(readout.sufficient_statistics, signals), strict=True
    ):
        at_places = readout.interpolate_in_mask(scan, projection, places)[0]
        densities.append(readout.match(at_places, gram, axis)[1])
    return axis, np.array(densities)


def theirs(scans, region, is_brain):
    """Return MRtrix3's fixels in a region's voxels: their places, axes and densities (K, M)."""
    with tempfile.TemporaryDirectory() as scratch:
        run = mrtrix_peer.Pipeline(scratch, 1)
        ids = [f"s{k}" for k in range(len(scans))]
        nifti.save_image(
            run.folder / "region.nii", Image(region.data.astype(np.uint8), region.affine)
        )
        for who, scan in zip(ids, scans, strict=True):
            save_series(run.folder / f"{who}_dwi", scan)
            nifti.save_image(
                run.folder / f"{who}_mask.nii.gz", Image(scan.mask.astype(np.uint8), scan.affine)
            )
        if is_brain:
            mrtrix_peer.distributions(run, ids, ("wm", "csf"), erode=1)  # a slab is thin
        else:
            mrtrix_peer.single_tissue(run, ids)
        for who in ids:
            linearly = "-interp linear -oversample 1"
            run(f"mrgrid {who}/wm_norm.mif regrid -template region.nii {linearly} {who}.mif")
        files = " ".join(f"{who}.mif" for who in ids)
        run(f"mrmath {files} mean mean.mif" if len(ids) > 1 else f"mrconvert {files} mean.mif")
        run("fod2fixel -mask region.nii -fmls_peak_value 0.06 mean.mif fixels")
        for who in ids:
            run(f"fod2fixel -mask region.nii {who}.mif {who}/own -afd fd.mif")
            run(f"fixelcorrespondence {who}/own/fd.mif fixels fd {who}.mif")
        return *run.fixels("fixels"), np.array([run.read(f"fd/{who}.mif").ravel() for who in ids])


def compare(case, scans, is_brain=True):
    """Read both programs at one grid, between the first scan's voxels, and pair their fibres."""
    first = scans[0]
    grid = Grid(first.grid.shape, first.affine.copy())
    grid.affine[:3, 3] = first.grid.to_world(np.array([0.5, 0.5, 0]))
    inside = np.all(
        [
            Image(1.0 * scan.mask, scan.affine).linear_or_zero(grid.points()) > 0.99
            for scan in scans
        ],
        0,
    )
    if is_brain:
        fa = Image(np.nan_to_num(fill(first.mask, _tensors(first)[0])), first.affine)
        inside &= fa.linear_or_zero(grid.points()) > 0.25
    region = Image(inside, grid.affine)
    places = region.nonzero_points()
    axis, our_density = ours(scans, places)
    position, their_axis, their_density = theirs(scans, region, is_brain)
    place = cKDTree(places).query(position)[1]
    angles = np.degrees(np.nan_to_num(axes.angle(axis[place], their_axis[:, None]), nan=9))
    large = their_density.mean(axis=0) > 0.2
    paired = angles.min(axis=1) < 30
    both = large & paired
    partner = our_density[:, place, angles.argmin(axis=1)]
    yield case, "share of MRtrix3's fixels above 0.2 with a fibre within 30°", paired[large].mean()
    yield case, "their median angle (°)", np.median(angles.min(axis=1)[both])
    yield (
        case,
        "correlation of their densities",
        np.corrcoef(partner[0, both], their_density[0, both])[0, 1],
    )
    if len(scans) == 2:
        for name, (first_scan, second_scan) in (
            ("fixels", partner[:, both]),
            ("MRtrix3", their_density[:, both]),
        ):
            spread = (
                np.std(first_scan - second_scan) / np.sqrt(2) / np.mean([first_scan, second_scan])
            )
            yield case, f"rescan spread of FD (%), {name}", 100 * spread
            yield (
                case,
                f"rescan correlation of FD, {name}",
                np.corrcoef(first_scan, second_scan)[0, 1],
            )


def beside_mrtrix(data):
    yield from compare("FiberCup", [_fibercup(data, f"acq-{n}_b-1500") for n in (1, 2)], False)
    prisma = [
        _series(data, f"dwi/prisma_{orientation}_dwi.nii.gz") for orientation in ("ortho", "tilted")
    ]
    yield from compare("Prisma", list(map(_slab, prisma)))
    for who in PEOPLE:
        yield from compare(who, [_slab(_series(data, f"dwi/{who}_dwi.nii.gz"))])


def whole_brain(data):
    """Run `fixels` on one core, on the two Prisma series at 2 mm and with 105 volumes."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for orientation in ("ortho", "tilted"):
            scan = _series(data, f"dwi/prisma_{orientation}_dwi.nii.gz")
            grid = Grid((112, 112, 72), scan.affine * [2 / 3, 2 / 3, 2 / 3, 1])
            signal = Image(scan.signal * scan.mask[..., None], scan.affine).linear_or_zero(
                grid.points()
            )
            table = np.tile(scan.b_values, 5), np.tile(scan.directions, (5, 1))
            save_series(
                folder / f"{orientation}_dwi",
                Series(np.tile(signal, 5), grid.affine, *table, signal.any(3)),
            )
        (folder / "participants.tsv").write_text(
            "participant_id\tgroup\tdwi\n"
            + "".join(
                f"{orientation}\tall\t{orientation}_dwi.nii.gz\n"
                for orientation in ("ortho", "tilted")
            )
        )
        settings = {
            "space": "study",
            "registration": "builtin",
            "spacing": 2,
            "methods": ["fixels"],
        }
        (folder / "study.yaml").write_text(
            json.dumps(settings | {"rois": {"all": {"fa_threshold": 0.2}}})
        )
        studies.run(
            "run",
            folder,
            *(
                f"subjects/{orientation}/warps/from_template.nii.gz"
                for orientation in ("ortho", "tilted")
            ),
            "--cores",
            1,
        )
        for step, target in (("template", "model.npz"), ("reading", "correspondences.npz")):
            seconds, memory = studies.run("run", folder, f"fixels/all/{target}", "--cores", 1)
            yield f"{step}, two scans", "seconds", seconds
            yield f"{step}, two scans", "GB", memory
        yield (
            "template, two scans",
            "fibres",
            len(np.load(folder / "out/fixels/all/correspondences.npz")["template"]),
        )


def multishell_time(data):
    """Estimate the minutes that each model of several shells takes for a whole brain."""
    series = _series(data, "multishell/mdt_2shell_dwi.nii.gz")
    signal = series.signal[series.mask][::3]
    for model in ("free_water", "kurtosis"):
        multishell.fit(model, signal[:5], series.b_values, series.directions)  # which loads DIPY
        seconds = cpu_timed(multishell.fit, model, signal, series.b_values, series.directions)[1]
        yield model, f"minutes for {BRAIN:,} voxels", seconds / len(signal) * BRAIN / 60
