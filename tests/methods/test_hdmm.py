"""Tests of the hybrid mixture model against a dense reference, and of its invariances."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic import arch, degrees_between, moved

import wmdrift
from wmdrift import InputError, PointSet
from wmdrift.core.errors import InputWarning
from wmdrift.methods.hdmm import Settings, checkpoint, mstep, template
from wmdrift.methods.hdmm.basis import TOLERANCE, Basis
from wmdrift.methods.hdmm.estep import Cloud, Expectation
from wmdrift.methods.hdmm.model import Model
from wmdrift.papers.hdmm.rigid import rigid_trial

QUICK = {"components": 60, "rigid_iterations": 12, "nonrigid_iterations": 12, "tolerance": 0}


@pytest.fixture(scope="module")
def sets():
    """Return four arches that differ in their bend, pose, size and number of points."""
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.15, (4, 3))).as_matrix()
    return [
        moved(arch(k, 500 + 7 * k, k - 1.5), turns[k], 3.0 * k, 0.94 + 0.04 * k) for k in range(4)
    ]


@pytest.fixture(scope="module")
def fitted(sets):
    return wmdrift.fit(sets, **QUICK)


@pytest.fixture(scope="module")
def unconverged(sets):
    """Return a similarity fit far from convergence, so that every update is large."""
    clouds = list(map(Cloud.of, sets))
    model, poses, _ = template.build_template(clouds, 40, Settings(2, 0, tolerance=0))
    expectation = Expectation(clouds, model.mixture, poses)
    return model, poses, expectation.sums(expectation.neighbours())


@pytest.mark.slow
def test_sums_match_the_dense_responsibilities(sets, unconverged):
    model, poses, sums = unconverged
    for k, points in enumerate(sets):
        position = poses.place(model.mixture.centre)[k]
        p, p_star, log_likelihood = dense.responsibilities(
            points, model.mixture, poses.rotation[k], position
        )
        np.testing.assert_allclose(sums.count[k], p.sum(axis=0), atol=0.01)
        np.testing.assert_allclose(sums.weight[k], p_star.sum(axis=0), atol=0.01)
        assert sums.log_likelihood[k] / len(points) == pytest.approx(
            log_likelihood / len(points), abs=2e-4
        )


@pytest.mark.parametrize("cutoff", [1e-2, 1e-4])
def test_every_responsibility_above_the_cutoff_is_listed(sets, unconverged, cutoff):
    model, poses, _ = unconverged
    rng = np.random.default_rng(3)
    count = len(sets[0]) + 9
    position = np.vstack([sets[0].position, rng.uniform(-300, 300, (9, 3))])
    with_outliers = PointSet(
        position, rng.normal(size=(count, 3)), {"fa": rng.uniform(0, 1, count)}
    )
    mixture = replace(model.mixture, nu=np.geomspace(1, 200, 40))
    cloud = Cloud.of(with_outliers)
    p = dense.responsibilities(
        with_outliers, mixture, poses.rotation[0], poses.place(mixture.centre)[0]
    )[0]
    ((starts, listed),) = Expectation([cloud], mixture, poses).neighbours(cutoff)
    for b, components in enumerate(np.split(listed, starts[1:-1])):
        highest = p[cloud.source[16 * b : 16 * b + 16]].max(axis=0)
        assert set(np.flatnonzero(highest > 1.01 * cutoff)) <= set(components)
        assert len(set(components)) == len(components) and highest[components].min() > 0.8 * cutoff


def test_template_update_matches_the_dense_one(sets, unconverged):
    model, poses, sums = unconverged
    updated = mstep.update_mixture(model.mixture, poses, sums, 1e-6)
    reference = dense.update_mixture(sets, model.mixture, poses)
    assert degrees_between(updated.axis, reference.pop("axis")).max() < 0.05
    np.testing.assert_allclose(updated.centre, reference.pop("centre"), atol=0.005)
    for name, values in reference.items():
        np.testing.assert_allclose(getattr(updated, name), values, rtol=0.005, err_msg=name)


def test_low_rank_deformation_matches_equation_6d(sets, unconverged, monkeypatch):
    model, poses, sums = unconverged
    features = np.ascontiguousarray(model.basis(model.anchors), np.float32)
    monkeypatch.setattr(mstep, "_CG_STEPS", 25)
    solved, _ = mstep.update_deformation(model.mixture, poses, sums, features, 2.0)
    for k, points in enumerate(sets):
        pose = poses.rotation[k], poses.scale[k], poses.translation[k]
        reference = dense.displacement(points, model.mixture, *pose, 20.0, 2.0)
        assert np.abs(reference).max() > 0.2
        np.testing.assert_allclose((solved.coefficients[k] @ features).T, reference, atol=0.01)


@pytest.mark.slow
def test_read_out_matches_equation_19_even_with_outliers(sets):
    rng = np.random.default_rng(1)
    with_outliers = PointSet(
        np.vstack([sets[0].position, rng.uniform(-40, 40, (25, 3))]),
        np.vstack([sets[0].axis, rng.normal(size=(25, 3))]),
        {"fa": np.append(sets[0].scalars["fa"], rng.uniform(0, 1, 25))},
    )
    result = wmdrift.fit([with_outliers, *sets[1:]], **QUICK | {"components": 150})
    p, _, _ = dense.responsibilities(
        with_outliers, result._model.mixture, result.rotation[0], result.position[0]
    )
    enough = p.sum(axis=0) > 0.06
    np.testing.assert_allclose(result.support[0], p.sum(axis=0), atol=1e-3)
    expected = with_outliers.scalars["fa"] @ p[:, enough] / p[:, enough].sum(axis=0)
    np.testing.assert_allclose(result.scalars["fa"][0, enough], expected, atol=1e-4)
    scatter = np.einsum("ij,ia,ib->jab", p, with_outliers.axis, with_outliers.axis)
    axis = np.linalg.eigh(scatter)[1][..., 2]
    assert degrees_between(result.axis[0], axis)[enough].max() < 0.05
    assert np.isnan(result.scalars["fa"][0, p.sum(axis=0) < 0.04]).all()


def test_basis_reproduces_the_kernel(sets):
    points = sets[0].position
    features = Basis.around(points, 20.0)(points)
    kernel = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 800)
    assert len(features) < 60
    assert np.abs(features.T @ features - kernel).max() <= TOLERANCE


@pytest.mark.parametrize("seed", range(3))
def test_objective_never_falls(sets, seed):
    result = wmdrift.fit(
        sets, 100, rigid_iterations=30, nonrigid_iterations=30, tolerance=0, seed=seed
    )
    assert [trace.stage for trace in result.history] == ["similarity"] * 2 + ["non-rigid"]
    for trace in result.history:
        assert len(trace.objective) == 30
        assert np.diff(trace.objective).min() > -2e-5  # single precision, in nats per point
        assert trace.objective[-1] > trace.objective[0]


def test_axis_signs_and_point_order_do_not_matter(sets, fitted):
    rng = np.random.default_rng(2)
    changed = []
    for points in sets:
        order = rng.permutation(len(points))
        sign = rng.choice([-1, 1], (len(points), 1))
        fa = {"fa": points.scalars["fa"][order]}
        changed.append(PointSet(points.position[order], sign * points.axis[order], fa))
    result = wmdrift.fit(changed, **QUICK)
    np.testing.assert_allclose(result.position, fitted.position, atol=1e-4)
    np.testing.assert_allclose(result.scalars["fa"], fitted.scalars["fa"], atol=1e-5)


def test_participants_order_does_not_matter(sets, fitted):
    np.testing.assert_allclose(
        wmdrift.fit(sets[::-1], **QUICK).position[::-1], fitted.position, atol=0.02
    )


def test_a_rigid_motion_moves_the_result_with_it(sets, fitted):
    turn = Rotation.from_rotvec([0.9, -1.4, 0.5]).as_matrix()
    shift = np.array([300, -120, 45])
    result = wmdrift.fit([moved(points, turn, shift) for points in sets], **QUICK)
    np.testing.assert_allclose(result.position, fitted.position @ turn.T + shift, atol=0.02)
    np.testing.assert_allclose(result.scalars["fa"], fitted.scalars["fa"], atol=1e-3)


def test_the_number_of_threads_does_not_change_the_result(sets, fitted, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    single = wmdrift.fit(sets, **QUICK)
    np.testing.assert_array_equal(single.position, fitted.position)


def test_template_stays_at_the_mean_pose(fitted):
    assert np.log(fitted.scale).mean() == pytest.approx(0, abs=1e-9)
    assert Rotation.from_matrix(fitted.rotation).mean().magnitude() < 1e-6


def test_known_rotations_are_recovered_despite_outliers():
    trial = rigid_trial(arch(0, 2000), 500, seed=0)
    assert trial.distance_before.mean() > 5
    assert trial.rotation_error.max() < 0.2


def test_a_known_bend_is_recovered():
    straight, bent = arch(0, 1500), arch(0, 1500, bend=3.0)
    errors = []
    for iterations in (0, 60):
        position = wmdrift.fit([straight, bent], 200, nonrigid_iterations=iterations).position
        nearest = np.argmin(
            np.linalg.norm(position[0][:, None] - straight.position, axis=2), axis=1
        )
        true_position = position[0] + (bent.position - straight.position)[nearest]
        errors.append(np.linalg.norm(position[1] - true_position, axis=1).mean())
    assert errors[1] < 0.35 < 0.8 < errors[0]


def test_the_deformation_applies_to_any_points(fitted):
    np.testing.assert_allclose(fitted.transform(fitted.template), fitted.position, atol=1e-4)
    offsets = fitted.transform(fitted.template + 0.3) - fitted.position
    assert np.abs(np.linalg.norm(offsets, axis=2) - 0.3 * 3**0.5).max() < 0.2


def test_projecting_a_moved_builder_gives_their_fitted_positions(sets, fitted):
    model = Model.from_arrays(fitted._model.to_arrays())
    turn = Rotation.from_rotvec([0.1, 0.2, -0.1]).as_matrix()
    pose = template.project(Cloud.of(moved(sets[1], turn, 30.0)), model)
    gaps = model.deform(pose, fitted.template)[0] - (fitted.position[1] @ turn.T + 30)
    assert np.linalg.norm(gaps, axis=1).mean() < 0.6


@pytest.mark.parametrize("stop", [5, 14, 21, 33])
def test_a_checkpoint_resumes_to_the_same_result(sets, tmp_path, monkeypatch, stop):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    clouds = list(map(Cloud.of, sets))
    settings = Settings(12, 12, tolerance=0)
    calls = []
    store = checkpoint.Checkpoint(tmp_path / "checkpoint.npz", "key")

    def watch(states):
        if len(calls) < stop:
            store.save_if_due(states)
        calls.append(states)

    _, uninterrupted, _ = template.build_template(clouds, 60, settings, watch=watch)
    assert store.resume()
    assert not checkpoint.Checkpoint(tmp_path / "checkpoint.npz", "other").resume()
    calls.clear()
    _, resumed, _ = template.build_template(
        clouds, 60, settings, watch=calls.append, resume=store.resume()
    )
    assert len(calls) < 36
    np.testing.assert_array_equal(resumed.coefficients, uninterrupted.coefficients)


def test_more_components_than_points_do_not_collapse():
    with pytest.warns(InputWarning, match="30 are used"):
        result = wmdrift.fit([arch(k, 30) for k in range(3)], 500)
    assert result.position.shape == (3, 30, 3)
    assert np.isfinite(result.position).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sets: wmdrift.fit([]), "sets must"),
        (lambda sets: wmdrift.fit(sets, 0), "components"),
        (lambda sets: wmdrift.fit(sets, kernel_width=0), "kernel_width"),
        (lambda sets: replace(sets[0], axis=0 * sets[0].axis), "zero vector"),
        (lambda sets: replace(sets[0], scalars={"fa": [1.0]}), "shape"),
    ],
)
def test_an_error_names_the_bad_argument(sets, call, message):
    with pytest.raises(InputError, match=message):
        call(sets)


def test_the_slope_of_a_displacement_matches_differences():
    points = arch(0).position
    basis = Basis.around(points, 20)
    coefficients = np.random.default_rng(0).normal(size=(3, len(basis)))
    differences = [
        coefficients @ (basis(points + h) - basis(points - h)) / 2e-3 for h in 1e-3 * np.eye(3)
    ]
    np.testing.assert_allclose(
        basis.slope(coefficients, points), np.transpose(differences, (2, 1, 0)), atol=1e-6
    )
