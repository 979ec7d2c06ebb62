"""These benchmarks compare bundle registration with DIPY's SLR and BundleWarp, and time it."""

import json
import tempfile
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from apart import command, cpu_timed
from dipy.align.streamlinear import slr_with_qbx
from dipy.align.streamwarp import bundlewarp
from dipy.data import get_fnames
from dipy.tracking.streamline import Streamlines, length, set_number_of_points
from sweep import least_error, rows, sweep

from wmdrift.core.parallel import serial_blas
from wmdrift.core.streamlines import Bundle
from wmdrift.io.tables import read_table
from wmdrift.io.tractograms import load_bundle, save_bundle
from wmdrift.methods.bundles import Settings, register
from wmdrift.methods.bundles.register import moved
from wmdrift.simulation.variation import Deformation

SETTINGS = Settings()
POINTS = 50  # BundleWarp needs lines of one length, and this suits it better than DIPY's usual 20
ALPHAS = (0.5, 5, 0.1, 0.01, 0.001)  # BundleWarp's stiffness
CLUSTERS = (15, 8)  # mm; SLR matches the centroids of clusters this wide


def dice(first, second):
    """Return the Dice of the 2 mm voxels that hold the densest 90% of each bundle's length."""

    def densest(lines):
        points = np.concatenate([set_number_of_points(x, 2 + int(2 * length(x))) for x in lines])
        voxels, counts = np.unique(np.floor(points / 2), axis=0, return_counts=True)
        ranked = np.sort(counts)[::-1]
        min_count = ranked[np.searchsorted(np.cumsum(ranked), 0.9 * len(points))]
        return set(map(tuple, voxels[counts >= min_count]))

    first_voxels = densest(first)
    second_voxels = densest(second)
    return 2 * len(first_voxels & second_voxels) / (len(first_voxels) + len(second_voxels))


def _files(data, folder):
    """Return each tract's files."""
    zipfile.ZipFile(get_fnames(name="minimal_bundles")).extractall(folder)
    tracts = {
        name: sorted(folder.glob(f"*/{name}.trk")) for name in ("AF_L", "CST_R", "CC_ForcepsMajor")
    }
    return {"uncinate": sorted(data.glob("bundles/uncinate_*.trk"))} | tracts


def _pairs(files):
    """Return each case's pairs of fixed and moving lines."""
    pairs = {}
    for name, paths in files.items():
        first, *others = map(_lines, paths)
        pairs[name] = [(first, other) for other in others]
    pairs["uncinate"].append(pairs["uncinate"][0][::-1])
    return pairs


def _lines(path):
    return Streamlines(set_number_of_points(list(load_bundle(path)), POINTS))


def _ours(fixed, moving):
    warp = register.register([Bundle.of(fixed)], Bundle.of(moving), SETTINGS)
    return list(moved(Bundle.of(moving), warp))


def _slr(fixed, moving, finest):
    clusters = (40, 30, 20, finest)
    return slr_with_qbx(fixed, moving, x0="affine", rm_small_clusters=0, qbx_thr=clusters)[0]


def _bundlewarp(fixed, moving, alpha):
    return bundlewarp(fixed, moving, alpha=alpha)[0]


def _compare(case, trials, merit):
    """Score each program on trials of fixed lines, moving lines and any true places of those."""

    def scores(method, *setting):
        trial_scores = []
        for fixed, moving, *truth in trials:
            lines, seconds = cpu_timed(method, fixed, moving, *setting)
            row = {"Dice": dice(fixed, lines), "CPU seconds": seconds}
            if truth:
                row["mm"] = _error(lines, *truth)
            trial_scores.append(row)
        return dict(pd.DataFrame(trial_scores).mean())

    with warnings.catch_warnings(), serial_blas():  # one BLAS thread makes DIPY's fastest
        warnings.simplefilter("ignore")
        _ours(*(lines[:10] for lines in trials[0][:2]))  # loads the compiled code
        yield from rows(case, "wmdrift", scores(_ours))
        yield from sweep(case, "SLR", partial(scores, _slr), CLUSTERS, merit)
        yield from sweep(case, "BundleWarp", partial(scores, _bundlewarp), ALPHAS, merit)


def _error(lines, truth):
    """Return the mean distance in mm of the lines' points from their true places."""
    return np.linalg.norm(np.subtract(list(lines), list(truth)), axis=-1).mean()


def peers(data):
    """Measure the overlap of different people's bundles, whose true match is unknown."""
    with tempfile.TemporaryDirectory() as folder:
        pairs = _pairs(_files(data, Path(folder)))
    for case, trials in pairs.items():
        yield from _compare(case, trials, lambda scores: scores["Dice"])


def recovery(data):
    """Recover known warps of half a bundle's lines, matched to that half or to the other one."""
    with tempfile.TemporaryDirectory() as folder:
        files = _files(data, Path(folder))
        arcuates = [_lines(files["AF_L"][n]) for n in (1, 2, 4)]  # no constant was chosen on these
    uncinates = [_lines(files["uncinate"][0])] * 3
    for case, bundles, first_line in (
        ("same lines", uncinates, 1),
        ("other lines", uncinates, 0),
        ("arcuate, other lines", arcuates, 0),
    ):
        trials = []
        for seed, whole in enumerate(bundles):
            truth = whole[1::2].copy()
            warp = Deformation.seeded([seed], 2.5, 20)
            trials.append((whole[first_line::2].copy(), Streamlines(map(warp, truth)), truth))
        yield case, "mm before", np.mean([_error(*trial[1:]) for trial in trials])
        yield from _compare(case, trials, least_error)


def paper(data):
    """Measure the paper's kind of Dice, pairwise and against the template."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        for name, files in _files(data, Path(folder)).items():
            pairwise = []
            for other in files[1:]:
                command("register", "bundles", files[0], other, "--out", out)
                pairwise.append(json.loads((out / "registration.json").read_text()))
            command("template", "bundles", *files, "--out", out)
            for measure in ("dice_map", "dice_support"):
                yield name, f"pairwise {measure}", np.mean([record[measure] for record in pairwise])
                yield name, f"template {measure}", read_table(out / "overlap.tsv")[measure].mean()


def growth(data):
    """Time the whole command on the uncinates, filled out with jittered copies of their lines."""
    rng = np.random.default_rng(0)
    uncinates = [list(load_bundle(path)) for path in sorted(data.glob("bundles/uncinate_*.trk"))]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{name}.tck") for name in "ab"]
        for count in (2500, 5000, 10_000, 20_000):
            for path, lines in zip(files, uncinates, strict=True):
                picks = rng.integers(len(lines), size=count)
                save_bundle(path, Bundle.of(lines[n] + rng.normal(0, 0.7, 3) for n in picks))
            seconds, memory = command("register", "bundles", *files, "--out", Path(folder, "out"))
            yield f"{count} lines", "seconds", seconds
            yield f"{count} lines", "GB", memory
