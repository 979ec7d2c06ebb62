"""This times a non-rigid iteration (60 sets of 7,500 points, M = 2000) beside rustcpd and pycpd.

Each program's time per iteration is the difference between a long and a short run, so that
setting up counts for none of them.
"""

import os
import re
import time
from functools import partial
from unittest.mock import patch

import cohort
import numba
import numpy as np
import pycpd
import rustcpd

import wmdrift
from wmdrift.core import parallel
from wmdrift.fields import lanes
from wmdrift.methods.hdmm import Settings, em, template
from wmdrift.methods.hdmm.estep import Cloud, Expectation
from wmdrift.methods.hdmm.start import variance_floor

SETS = 60
COMPONENTS = 2000
WIDTH = Settings.kernel_width
RANK = 107
REPEATS = 3


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def per_iteration(trials, repeats=REPEATS):
    """Time (run, few, many) of each program in turns, so that a busy spell slows them alike."""
    times = [
        [[seconds(partial(run, n)) for n in counts] for run, *counts in trials]
        for _ in range(repeats)
    ]
    return np.diff(np.min(times, axis=0))[:, 0] / [many - few for _, few, many in trials]


def measure():
    sets = [cohort.callosum(seed) for seed in range(SETS)]
    rigid = wmdrift.fit(sets, COMPONENTS, rigid_iterations=8, nonrigid_iterations=0, tolerance=0)
    clouds = list(map(Cloud.of, sets))
    model = rigid._model
    poses = rigid._poses
    starts = poses.place(rigid.template)
    variance = model.mixture.variance
    state = em.State(model.mixture, poses)
    floor = variance_floor(clouds)

    @parallel.serial_blas()
    def ours(iterations):
        settings = Settings(nonrigid_iterations=iterations, tolerance=0)
        em.run(clouds, state, template.nonrigid_stage(model.basis, state, settings, floor))

    def rust(iterations, single):
        for points, start in zip(sets, starts, strict=True):
            rustcpd.register_deformable(
                points.position, start, alpha=2.0, beta=WIDTH, k=16, low_rank=RANK,
                low_rank_method="pivoted_cholesky", parallel=True, single_precision=single,
                sigma2=variance, max_iterations=iterations, tolerance=0.0,
            )  # fmt: skip

    def python(iterations):
        options = {"alpha": 2.0, "beta": WIDTH, "max_iterations": iterations, "tolerance": 0}
        pycpd.DeformableRegistration(X=sets[0].position, Y=starts[0], **options).register()

    precisions = [(partial(rust, single=single), 2, 8) for single in (False, True)]
    our_seconds, *rustcpd_seconds = per_iteration([(ours, 2, 42), *precisions])
    yield "wmdrift", "seconds per iteration", our_seconds
    yield "rustcpd", "seconds per iteration", min(rustcpd_seconds)
    seconds_for_one_set = per_iteration([(python, 1, 3)], 1)[0]
    yield "pycpd", "seconds per iteration", SETS * seconds_for_one_set
    yield from _kernel(clouds, Expectation(clouds, model.mixture, poses))


def _kernel(clouds, expectation):
    """Time the E-step's inner kernel on one core, beside that core's best rate of arithmetic."""
    neighbours = expectation.neighbours()
    with patch.dict(os.environ, NUMBA_NUM_THREADS="1"):
        best = min(seconds(lambda: expectation.sums(neighbours)) for _ in range(5))
    pairs = lanes.WIDTH * sum(len(listed) for _, listed in neighbours)
    _multiply_add(1)
    steps = 20_000_000
    peak = min(seconds(lambda: _multiply_add(steps)) for _ in range(3)) / (6 * lanes.WIDTH * steps)
    registers = re.findall(r"%([xyz])mm", _multiply_add.inspect_asm(_multiply_add.signatures[0]))
    yield "E-step", "pairs per point", pairs / sum(map(len, clouds))
    yield "E-step", "nanoseconds per pair", 1e9 * best / pairs
    yield "processor", "nanoseconds per multiply-add", 1e9 * peak
    widest_register = max(registers, default="x")
    yield "E-step", "vector width in bits", {"x": 128, "y": 256, "z": 512}[widest_register]


@numba.njit
def _multiply_add(steps):
    """Run six independent chains of multiply-adds. More would not fit in AVX2's registers."""
    a, b, c = lanes.broadcast(1), lanes.broadcast(2), lanes.broadcast(3)
    d, e, f = lanes.broadcast(4), lanes.broadcast(5), lanes.broadcast(6)
    for _ in range(steps):
        a, b, c, d, e, f = (
            a * 0.9 + 1,
            b * 0.9 + 1,
            c * 0.9 + 1,
            d * 0.9 + 1,
            e * 0.9 + 1,
            f * 0.9 + 1,
        )
    return lanes.total(a + b + c + d + e + f)
