"""One non-rigid iteration over 60 sets of 7,500 points with M = 2000, beside rustcpd and pycpd.

Each program's time per iteration is the difference between a long and a short run, so that
setting up counts for none of them.
"""

import os
import re
import time
from unittest.mock import patch

import cohort
import numba
import pycpd
import rustcpd

import wmdrift
from wmdrift.core import lanes, parallel
from wmdrift.methods.hdmm import Settings, groupwise
from wmdrift.methods.hdmm.estep import Cloud, Expectation

SETS, COMPONENTS, WIDTH, RANK = 60, 2000, 20.0, 107
REPEATS = 3


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def per_iteration(run, few, many, repeats=REPEATS):
    short, long = (min(seconds(lambda n=n: run(n)) for _ in range(repeats)) for n in (few, many))
    return (long - short) / (many - few)


def measure():
    sets = [cohort.callosum(seed) for seed in range(SETS)]

    def ours(iterations):
        options = {"rigid_iterations": 8, "nonrigid_iterations": iterations, "tolerance": 0}
        return wmdrift.fit(sets, COMPONENTS, kernel_width=WIDTH, **options)

    rigid = ours(0)
    linear = rigid.scale[:, None, None] * rigid.rotation
    starts = rigid.template @ linear.swapaxes(1, 2) + rigid.translation[:, None]
    variance = rigid._model.mixture.variance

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

    times = {
        "wmdrift": per_iteration(ours, 2, 42),
        "rustcpd": min(per_iteration(lambda n, s=s: rust(n, s), 2, 8, 2) for s in (False, True)),
        "pycpd": SETS * per_iteration(python, 1, 3, 1),  # timed on one set
    }
    for name, value in times.items():
        yield name, "seconds per iteration", value
    yield from _kernel(sets)


def _kernel(sets):
    """Time the E-step's inner kernel on one core, beside that core's best rate of arithmetic."""
    with parallel.serial_blas():
        clouds = list(map(Cloud.of, sets))
        model, poses, _ = groupwise.build_template(clouds, COMPONENTS, Settings(8, 0))
        expectation = Expectation(clouds, model.mixture, poses)
        neighbours = expectation.neighbours()
        with patch.dict(os.environ, NUMBA_NUM_THREADS="1"):
            best = min(seconds(lambda: expectation.sums(neighbours)) for _ in range(5))
    pairs = lanes.WIDTH * sum(len(listed) for _, listed in neighbours)
    _multiply_add(1)
    steps = 20_000_000
    peak = min(seconds(lambda: _multiply_add(steps)) for _ in range(3)) / (6 * lanes.WIDTH * steps)
    registers = re.findall(r"%([xyz])mm", _multiply_add.inspect_asm(_multiply_add.signatures[0]))
    yield "E-step", "pairs per point", pairs / sum(map(len, sets))
    yield "E-step", "nanoseconds per pair", 1e9 * best / pairs
    yield "processor", "nanoseconds per multiply-add", 1e9 * peak
    yield "E-step", "vector width in bits", 128 * 2 ** "xyz".index(max(registers, default="x"))


@numba.njit
def _multiply_add(steps):
    """Six independent chains: more would not fit in the registers of AVX2."""
    a, b, c = lanes.spread(1), lanes.spread(2), lanes.spread(3)
    d, e, f = lanes.spread(4), lanes.spread(5), lanes.spread(6)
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
