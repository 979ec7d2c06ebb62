"""Check interpolation, operators and geodesics against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, ndimage
from shapes import SHAPE, smooth_field
from synthetic import degrees_between, directional_derivative

from wmdrift.core import axes
from wmdrift.core.image import Image
from wmdrift.fields import flows, separable, sphere
from wmdrift.fields.channels import Channels
from wmdrift.fields.fibres import Fibres
from wmdrift.fields.priors import Elastic


@pytest.mark.parametrize("size", [5, 20])
def test_matrices_act_along_each_axis(size):
    rng = np.random.default_rng(0)
    volume = rng.normal(size=(*SHAPE, 2))
    matrices = [rng.normal(size=(size, n)) for n in SHAPE]
    expected = np.einsum("ai,bj,ck,ijkd->abcd", *matrices, volume, optimize=True)
    np.testing.assert_allclose(separable.separable_leading(volume, matrices), expected)


def test_channels_are_read_as_scipy_reads_them_and_spreading_is_the_adjoint():
    rng = np.random.default_rng(0)
    field = smooth_field(0, 1.0)
    points = rng.uniform(-4, 16, (500, 3))
    values = rng.normal(size=(500, 16))
    reader = Channels.of(Image(field[..., None, :], np.eye(4)))
    expected = ndimage.map_coordinates(field[..., 1], points.T, mode="nearest", prefilter=False)
    np.testing.assert_allclose(reader(points)[:, 0, 1], expected, atol=1e-5)
    pushed = np.vdot(reader.spread(points, values)[..., :3], field)
    assert pushed == pytest.approx(np.vdot(reader(points)[:, 0], values), rel=1e-4)


@pytest.mark.parametrize("term", range(5))
def test_the_elastic_operator_gives_each_energy_of_a_wave(term):
    k = 2 * np.pi / 128
    field = np.zeros((64, 4, 4, 3), np.float32)
    field[:] = np.sin(2 * k * np.arange(64))[:, None, None, None] * [1, 0.5, 0]
    operator = Elastic.on(field.shape[:3], 2.0, np.eye(5)[term] + [1e-12, 0, 0, 0, 0])
    mean_square = [1.25, 1.25 * k**2, 1.25 * k**4, 2.25 * k**2, k**2][term] * 2**2 / 2
    assert np.vdot(field, operator(field)) == pytest.approx(mean_square * 128 * 64, rel=0.01)


def test_shooting_follows_the_geodesic_equation():
    """In one dimension, the equation is ∂m/∂t + v ∂m/∂x + 2 m ∂v/∂x = 0. The FFT solves it here."""
    x, k = np.arange(96.0), 2 * np.pi * np.fft.fftfreq(96)
    initial_velocity = 6 * np.exp(-(((x - 45) / 10) ** 2))
    symbol = 1 + 40 * k**2

    def rates(_, state):
        """Return the time derivatives of the momentum and of the particles' positions."""
        m = state[:96]
        v = np.fft.ifft(np.fft.fft(m) / symbol).real
        dm, dv = (np.fft.ifft(1j * k * np.fft.fft(f)).real for f in (m, v))
        return np.r_[-v * dm - 2 * m * dv, np.interp(state[96:], x, v)]

    initial_state = np.r_[np.fft.ifft(symbol * np.fft.fft(initial_velocity)).real, x]
    expected = integrate.solve_ivp(rates, (0, 1), initial_state, rtol=1e-6).y[96:, -1] - x
    operator = Elastic.on((96, 4, 4), 1.0, [1, 40, 0, 0, 0])
    velocity = np.zeros((96, 4, 4, 3), np.float32)
    velocity[..., 0] = initial_velocity[:, None, None]
    displacement = flows.shoot(velocity, operator(velocity), operator, 30)[:, 1, 1, 0]
    assert np.abs(displacement - expected).max() < 0.15 * np.abs(initial_velocity - expected).max()
    np.testing.assert_allclose(operator.solve(operator(velocity)), velocity, atol=1e-4)


def test_a_shear_turns_a_profile_as_it_turns_the_fibre_and_its_plane():
    rng = np.random.default_rng(0)
    directions = sphere.even_directions(60)
    first, second, _ = np.moveaxis(np.linalg.qr(rng.normal(size=(20, 3, 3)))[0], -1, 0)
    profiles = 3 * (first @ directions.T) ** 2 + (second @ directions.T) ** 2
    local = np.float32(rng.normal(np.eye(3, 4)[..., None], 0.25, (3, 4, 20)))
    weights = np.float32(rng.normal(size=local.shape))
    rotations_received = []

    def linear_cost(rotated):
        rotations_received.append(np.moveaxis(rotated[:, :3], -1, 0))
        return np.sum(weights * rotated, dtype=float), weights.copy()

    cost = Fibres.of(profiles @ np.linalg.pinv(sphere.harmonics(directions)).T).turning(linear_cost)
    _, gradient = cost(local)
    perturbation = np.float32(rng.normal(size=local.shape))
    rotation = rotations_received[0]
    jacobian = np.moveaxis(local[:, :3], -1, 0)
    np.testing.assert_allclose(rotation @ rotation.mT, np.tile(np.eye(3), (20, 1, 1)), atol=1e-5)
    u, v = (axes.unit(np.matvec(jacobian, axis)) for axis in (first, second))
    normal = axes.unit(np.cross(u, v))
    assert degrees_between(np.matvec(rotation, first), u).max() < 3
    assert degrees_between(np.matvec(rotation, np.cross(first, second)), normal).max() < 3
    expected = directional_derivative(lambda x: cost(x)[0], local, perturbation, np.float32(1e-3))
    assert np.vdot(gradient, perturbation) == pytest.approx(expected, rel=0.01)
