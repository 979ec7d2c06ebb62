"""Check arithmetic on sixteen lanes against NumPy."""

import numba
import numpy as np

from wmdrift.fields import lanes


@numba.njit
def _log2_and_exp2_in_place(logs, powers):
    for row in range(len(logs)):
        lanes.store(logs, row, 0, lanes.log2(lanes.load(logs, row, 0)))
        lanes.store(powers, row, 0, lanes.exp2(lanes.load(powers, row, 0)))


def test_logarithm_and_exponential_keep_their_bounds():
    x = np.linspace([0.5, -50], [2, 0], 160_000, dtype=np.float32).T.reshape(2, -1, 16).copy()
    logs, powers = x.copy()
    _log2_and_exp2_in_place(logs, powers)
    np.testing.assert_allclose(logs, np.log2(x[0].astype(float)), 0, 2e-7)
    np.testing.assert_allclose(powers, np.exp2(x[1].astype(float)), 4e-7)


@numba.njit
def _totals_and_comparisons(table):
    """Store ten totals in row 0. Return the bits of a ≥ b, and the first lane with c ≥ 1."""
    a, b, c = lanes.load(table, 0, 0), lanes.load(table, 1, 0), lanes.load(table, 2, 0)
    totals = lanes.totals((a, b, c, a * a, b * b, c * c, a * b, a * c, b * c, a * b * c))
    lanes.store(table, 0, 0, totals)
    return lanes.at_least_bits(a, b), lanes.first_lane(lanes.at_least_bits(c, 1))


def test_totals_and_comparisons_land_in_the_right_lanes():
    table = np.random.default_rng(0).normal(size=(3, 16)).astype(np.float32)
    a, b, c = table.astype(float)
    bits, first = _totals_and_comparisons(table)
    expected = np.sum([a, b, c, a * a, b * b, c * c, a * b, a * c, b * c, a * b * c], axis=1)
    np.testing.assert_allclose(table[0, :10], expected, atol=1e-5)
    assert (bits, first) == ((a >= b) @ 2 ** np.arange(16), np.argmax(c >= 1))
