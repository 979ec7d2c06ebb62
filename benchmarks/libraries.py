"""Measure what each piece of our code that repeats a library saves, in a whole study.

Two runs of a study differ by more than the 3% that is sought. So one study is run, in which every
call of such a piece is timed, and then repeated with the library on the same arguments.
"""

import os
import tempfile
import time
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import studies
from scipy import ndimage

from wmdrift.core import axes
from wmdrift.fields.trilinear import interpolate
from wmdrift.io.tables import write_table

PEOPLE = ["canon", "prisma_ortho", "sag", "toshiba", "uih", "vanderbilt", "xa30"]
_STARTUP = """
import sys
if "wmdrift.jobs" in sys.orig_argv:
    import libraries
    libraries.time_calls({log!r})
"""


def _dipy_tensors(signals, bmatrix, method):
    from dipy.reconst import dti

    from wmdrift.prepare.dwi import tensor_volumes

    volumes = tensor_volumes(bmatrix)
    weights = bmatrix[volumes][:, [0, 3, 1, 4, 5, 2]] * [1, 2, 1, 2, 2, 1]
    design_matrix = -np.column_stack([weights, np.ones(len(weights))])
    signals = np.maximum(signals[:, volumes], 1.0, dtype=float)
    dti.wls_fit_tensor(design_matrix, signals, return_lower_triangular=True)


def _pandas_table(path, frames):
    with tempfile.TemporaryFile("w") as stream:
        for frame in frames:
            frame.to_csv(stream, sep="\t", index=False, na_rep="n/a", float_format="%.9g")


def _scipy_filter(volume, taps):
    volume, kernel = np.asarray(volume, np.float32), np.r_[taps[:0:-1], taps]
    for axis in (-3, -2, -1):
        volume = ndimage.correlate1d(volume, kernel, axis, mode="nearest")


def _scipy_interpolate(volume, to_voxel, points, *_):
    indices = to_voxel[:3, :3] @ points.T + to_voxel[:3, 3:]
    for channel in np.moveaxis(volume, -1, 0):
        ndimage.map_coordinates(channel, indices, order=1, mode="nearest")


def _scipy_displace(field, to_voxel, outer_slope, points):
    _scipy_interpolate(field, to_voxel, points)


def _numpy_eigenvectors(packed):
    np.linalg.eigh(axes.unpack(np.nan_to_num(packed)))


def _shared_sampler(moving, matrix, field, fixed, weight, out):
    """Read a value and its gradient with the shared kernel. The gradient's image costs nothing."""
    weighted = weight > 0
    points = np.argwhere(weighted) + field[:, weighted].T
    samples = interpolate(np.zeros((*moving.shape, 4), np.float32), matrix, points, True).T
    value, weights = samples[0], weight[weighted]
    products = [weights * value, weights * value**2, weights * value * fixed[weighted], value]
    np.empty_like(out)[:, weighted] = [*products, *(weights * samples[1:])]


PIECES = {  # our function, and what could replace it
    "prepare.dwi.fit_tensors": _dipy_tensors,
    "io.tables.write_table": _pandas_table,
    "fields.filters.filtered": _scipy_filter,
    "fields.trilinear.interpolate": _scipy_interpolate,
    "fields.trilinear.displace": _scipy_displace,
    "fields.eigen.vectors": _numpy_eigenvectors,
    "prepare.correlation._sample_moving": _shared_sampler,
}


def time_calls(log):
    """Make each piece in this process append its CPU seconds, and its rival's, to a file."""
    for piece, rival in PIECES.items():
        module_name, name = piece.rsplit(".", 1)
        module = import_module(f"wmdrift.{module_name}")
        setattr(module, name, _timed(piece, getattr(module, name), rival, log))


def _timed(piece, function, rival, log):
    def call(*arguments):
        if function is write_table:  # its frames may come from a generator
            path, frames = arguments
            arguments = path, [frames] if isinstance(frames, pd.DataFrame) else list(frames)
        start = time.thread_time()
        result = function(*arguments)
        middle = time.thread_time()
        rival(*arguments)
        with Path(log).open("a") as stream:
            print(piece, middle - start, time.thread_time() - middle, file=stream)
        return result

    return call


def measure(data):
    """Run the study that `init` writes on seven people's series, without and with timing."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for k, who in enumerate(PEOPLE):
            (group := folder / "AB"[k % 2]).mkdir(exist_ok=True)  # the groups are arbitrary
            for path in (data / "dwi").glob(f"{who}_dwi.*"):
                (group / path.name).symlink_to(path)
        studies.run("init", folder)
        studies.run("run", folder, "--cores", 2)
        total = sum(sum(jobs.values()) for jobs in studies.job_seconds(folder).values())
        yield "whole study", "seconds of jobs", total

        log = folder / "calls.txt"
        (folder / "sitecustomize.py").write_text(_STARTUP.format(log=str(log)))
        search_path = os.pathsep.join([name, str(Path(__file__).parent)])
        with mock.patch.dict(os.environ, PYTHONPATH=search_path):
            studies.run("run", folder, "--cores", 2, "--forceall")
        calls = pd.read_csv(log, sep=" ", names=["piece", "ours", "rival"])
        for piece, (ours, rival) in calls.groupby("piece").sum().iterrows():
            yield piece, "seconds", ours
            yield piece, "rival's seconds", rival
            yield piece, "share saved", (rival - ours) / (total + rival - ours)
