"""These benchmarks measure the time and peak memory of whole fits, each in a new process."""

import cohort
from apart import apart, timed

import wmdrift

FIXED = {"rigid_iterations": 10, "nonrigid_iterations": 20, "tolerance": 0}


def _fit(maker, count, points, components, options):
    """Return the seconds that a fit to `count` point sets takes."""
    wmdrift.fit([cohort.callosum(seed, 200) for seed in range(2)], 10)  # loads the compiled code
    sets = [maker(seed, points) for seed in range(count)]
    return timed(wmdrift.fit, sets, components, **options)[1]


def _case(name, *arguments):
    seconds, memory = apart(_fit, *arguments)
    yield name, "seconds", seconds
    yield name, "GB", memory


def paper_size():
    """Run both stages to convergence, with default settings."""
    yield from _case("60 x 7500, M = 2000", cohort.callosum, 60, 7500, 2000, {})


def growth():
    """Run a fixed number of iterations, so that only the size differs."""
    for count, points in ((60, 7500), (200, 7500), (600, 7500), (60, 3750), (60, 15000)):
        yield from _case(f"{count} x {points}", cohort.callosum, count, points, 2000, FIXED)


def whole_white_matter():
    """Fit 60 point sets of the size of a whole white matter."""
    options = {"progress": True}
    yield from _case("60 x 150000, M = 20000", cohort.white_matter, 60, 150_000, 20_000, options)
