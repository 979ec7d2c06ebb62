"""Tract density maps and their registration are checked against brute force and known truth."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from synthetic import itk_warp, save_lines, tract, wmdrift, write_participant, write_study

from wmdrift.core.image import Grid
from wmdrift.core.streamlines import Bundle
from wmdrift.io.tables import read_table
from wmdrift.methods.bundles import Settings, density, kernels, register, scores, template
from wmdrift.methods.bundles.density import Density
from wmdrift.methods.bundles.polyaffine import Blocks
from wmdrift.methods.bundles.similarity import Similarity
from wmdrift.simulation.variation import Deformation
from wmdrift.study.schema import conform

SETTINGS = Settings.of(conform({}, "study")["bundles"])


def covariance(first, second, radius):
    """Return the covariance ψ between each of two sets of points."""
    gap = np.minimum(cdist(first, second), radius)
    return (2 * gap**3 - 3 * radius * gap**2 + radius**3) / radius**3


def deformed(bundle, seed, size=2.0):
    return bundle.at(Deformation.seeded([seed], size, 20, 0.08)(bundle.points))


@pytest.mark.slow
def test_mean_and_variance_follow_equation_1():
    bundle = Bundle.of(tract(0, 3))
    radius = 4.0
    grid = Grid.around(bundle.points, 1.7, 5)
    points = grid.points().reshape(-1, 3)
    means, variances = [], []
    for line in bundle.resampled(radius / 2):
        near = covariance(points, line, radius)
        noisy = covariance(line, line, radius) + kernels.NUGGET * np.eye(len(line))
        means.append(near @ np.linalg.solve(noisy, np.ones(len(line))))
        variances.append((1 - np.sum(near * np.linalg.solve(noisy, near.T).T, axis=1)).clip(0))
    mean = Density.of(bundle, radius).on(grid)
    np.testing.assert_allclose(mean.ravel(), np.mean(means, axis=0), atol=1e-9)
    variance = density.variance(bundle, radius, grid)
    np.testing.assert_allclose(variance.ravel(), np.sum(variances, axis=0) / 9, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_fibre_has_density_near_one_on_itself_however_it_winds(seed):
    steps = np.random.default_rng(seed).normal([0.8 * seed, 0, 0], 1, (60, 3))
    tract_map = Density.of(Bundle.of([np.cumsum(steps, axis=0)]), 3.0)
    values = covariance(tract_map.sites, tract_map.sites, 3.0) @ tract_map.weights
    assert np.abs(tract_map.weights).max() < 2 and values.min() > 0.6 and values.max() < 1.1


def test_the_inner_product_is_the_integral_and_is_linear():
    a, b, c = (Density.of(Bundle.of(tract(seed, 6)), 4.0) for seed in range(3))
    grid = Grid.around(np.vstack([a.sites, b.sites]), 0.5, 5)
    assert a.inner(b) == pytest.approx(np.sum(a.on(grid) * b.on(grid)) * 0.5**3, rel=1e-4)
    assert (a + 3 * c).inner(b) == pytest.approx(a.inner(b) + 3 * c.inner(b))
    assert a.condensed().inner(b) == pytest.approx(a.inner(b), rel=0.02)


@pytest.mark.slow
def test_a_bundle_costs_0_against_itself_and_1_against_a_distant_one():
    tract_map = Density.of(Bundle.of(tract(0)), 3.0)
    far = Density(tract_map.sites + 90, tract_map.weights, 3.0)
    assert density.cost(tract_map, 5 * tract_map) == pytest.approx(0, abs=1e-12)
    assert density.cost(tract_map, far) == 1
    similarity = Similarity(tract_map, tract_map, Blocks.covering(tract_map.sites, 10).grid)
    assert similarity(tract_map.sites)[0] == pytest.approx(0, abs=1e-9)
    assert similarity(far.sites)[0] == pytest.approx(1)


@pytest.mark.slow
def test_the_gradient_matches_finite_differences():
    fixed, moving = (register.matched_maps([Bundle.of(tract(seed, 20))], 5.0) for seed in (0, 1))
    blocks = Blocks.covering(moving[0].sites, 10)
    rng = np.random.default_rng(0)
    energy = register.objective(fixed, moving, blocks, 3.0, 0.4)
    logs, direction = rng.normal(0, 0.5, (2, blocks.count, 3, 4))
    slope = (energy(logs + 1e-5 * direction)[0] - energy(logs - 1e-5 * direction)[0]) / 2e-5
    assert np.sum(energy(logs)[1] * direction) == pytest.approx(slope, rel=1e-3)


def test_warps_are_stiffened_only_if_bundles_differ_by_their_lines_alone():
    fixed, moving = (Bundle.of(tract(seed, 200)) for seed in (0, 1))
    assert register.stiffness_factor([fixed], [moving], Settings()) > 4
    assert register.stiffness_factor([fixed], [moving.at(moving.points + 3)], Settings()) < 1


def test_blocks_are_fused_as_in_equation_8():
    points = np.concatenate(tract(0, 4))
    blocks = Blocks.covering(points, 10, 0.3)
    grid = Grid.around(points, 3.0)
    logs = np.random.default_rng(0).normal(size=(blocks.count, 3, 4))
    all_logs = np.zeros((*blocks.grid.shape, 3, 4))
    all_logs[blocks.slot >= 0] = logs
    offset = grid.points().reshape(-1, 1, 3) - blocks.grid.points().reshape(-1, 3)
    weight = np.exp(-np.sum(offset**2, axis=-1) / 5.0**2)
    local = np.dstack([offset / 10, np.ones(weight.shape)])
    expected = np.einsum("pb,bij,pbj->pi", weight, all_logs.reshape(-1, 3, 4), local)
    expected /= weight.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(blocks.velocity(logs, grid).reshape(-1, 3), expected, atol=3e-3)


@pytest.mark.parametrize(("degrees", "smoothing"), [(20, 0), (150, 0), (20, 3)])
@pytest.mark.slow
def test_a_known_deformation_is_recovered_from_another_space(tmp_path, degrees, smoothing):
    fixed = Bundle.of(tract(0))
    rotation = Rotation.from_rotvec(np.array([0.6, 0, 0.8]) * np.radians(degrees))
    moving = fixed.at(rotation.apply(deformed(fixed, 1).points) + np.array([90, -40, 25]))
    files = [save_lines(tmp_path / n, list(b)) for n, b in (("a.tck", fixed), ("b.trk", moving))]
    wmdrift("register", "bundles", *files, "--out", tmp_path / "out", "--smoothing", smoothing)
    warp, volumes = itk_warp(tmp_path / "out/warp.nii.gz")
    assert np.linalg.norm(warp(fixed.points) - moving.points, axis=1).mean() < 0.7
    assert volumes.min() > 0
    moved = nib.streamlines.load(tmp_path / "out/moved.trk").streamlines.get_data()
    assert np.abs(warp(moved) - moving.points).max() < 0.02
    assert json.loads((tmp_path / "out/registration.json").read_text())["cost"] < 0.03


def test_the_order_and_direction_of_streamlines_change_nothing():
    fixed = tract(0, 40)
    moving = list(deformed(Bundle.of(tract(1, 30)), 1))

    def warp(fixed_lines, moving_lines):
        return register.register([Bundle.of(fixed_lines)], Bundle.of(moving_lines), SETTINGS)

    def shuffled(lines):
        order = np.random.default_rng(0).permutation(len(lines))
        return [lines[n][::-1] if n % 3 == 0 else lines[n] for n in order]

    first, second = warp(fixed, moving), warp(shuffled(fixed), shuffled(moving))
    np.testing.assert_array_equal(first.displacement.data, second.displacement.data)


@pytest.mark.slow
def test_the_template_is_central_and_independent_of_the_order_of_bundles():
    source = Bundle.of(tract(0, 50))
    shift = Deformation.seeded([3], 1.5, 20).field(source.points)
    bundles = [source.at(source.points + k * shift) for k in (-1, 0.2, 0.8)]
    forward, backward = (template.build(b, 3, SETTINGS) for b in (bundles, bundles[::-1]))
    for warp, again, bundle in zip(forward.warps, backward.warps[::-1], bundles, strict=True):
        np.testing.assert_array_equal(warp.displacement.data, again.displacement.data)
        assert np.linalg.norm(warp(source.points) - bundle.points, axis=1).mean() < 0.5
    assert forward.costs[-1] < forward.costs[0] / 4


def test_modes_are_the_principal_components():
    rng = np.random.default_rng(0)
    grid = Grid((4, 5, 6), np.eye(4))
    residuals = rng.normal(size=(7, 4, 5, 6)) * rng.uniform(0, 3, (7, 1, 1, 1))
    residuals -= residuals.mean(axis=0)
    modes = template.modes(residuals, grid)
    left, singular, right = np.linalg.svd(residuals.reshape(7, -1), False)
    np.testing.assert_allclose(modes.shares, singular[:3] ** 2 / np.sum(singular**2))
    rebuilt = modes.scores @ modes.maps.reshape(-1, 3).T
    np.testing.assert_allclose(rebuilt, (left * singular)[:, :3] @ right[:3], atol=1e-9)


@pytest.mark.slow
def test_the_template_command_tells_equal_file_names_apart_and_its_model_takes_new_bundles(
    tmp_path,
):
    source = Bundle.of(tract(0, 40))
    bundles = [deformed(source, k) for k in range(3)]
    files = [save_lines(tmp_path / f"s{k}/AF.tck", list(b)) for k, b in enumerate(bundles)]
    out = tmp_path / "out"
    wmdrift("template", "bundles", *files[:2], "--out", out)
    assert sorted(p.name for p in (out / "warps").iterdir()) == ["s0_AF.nii.gz", "s1_AF.nii.gz"]
    assert read_table(out / "overlap.tsv")["dice_map"].min() > 0.98
    wmdrift("register", "bundles", out / "model.npz", files[2], "--out", tmp_path / "new")
    first, new = (
        nib.streamlines.load(path).streamlines.get_data()
        for path in (out / "moved/s0_AF.tck", tmp_path / "new/moved.tck")
    )
    assert np.linalg.norm(first - new, axis=1).mean() < 0.6
    inside = out / "moved/s0_AF.tck"
    assert "replaced" in wmdrift("template", "bundles", inside, files[1], "--out", out, expect=1)
    assert "radius" in wmdrift(
        "register", "bundles", *files[:2], "--out", out, "--radius=x", expect=1
    )


def ring_lines(seed):
    """Return lines along most of the large ring of `synthetic.rings`."""
    rng = np.random.default_rng(seed)
    normal = np.array([1, 2, 3]) / 14**0.5
    first = np.cross(normal, [1, 0, 0]) / np.linalg.norm(np.cross(normal, [1, 0, 0]))
    arc = np.linspace(0, 5, 60)[:, None]
    outward = np.cos(arc) * first + np.sin(arc) * np.cross(normal, first)
    return [(16 + a) * outward + b * normal for a, b in rng.uniform(-2.3, 2.3, (60, 2))]


@pytest.fixture
def bundle_study(tmp_path):
    """Return the sheet's rows and the settings of a study of six participants with bundles."""
    rows = []
    for k in range(6):
        group, change = ("B", 0.25) if k > 2 else ("A", 0.0)
        row = write_participant(tmp_path, f"s{k}", k, change)
        del row["labels"]
        save_lines(tmp_path / f"s{k}.tck", ring_lines(k))
        rows.append(row | {"group": group, "Bundle_Ring": f"s{k}.tck", "bundle_count": k})
    return rows, {"rois": {"Ring": None}, "methods": ["bundles"], "spacing": 2}


@pytest.mark.slow
def test_a_study_of_bundles_alone_needs_no_atlas(tmp_path, bundle_study):
    rows, settings = bundle_study
    settings |= {"template_participants": 4, "statistics": {"correction": "bh", "alpha": 0.05}}
    wmdrift("run", write_study(tmp_path, rows, **settings), "all", "paper_bundles", "--cores", 2)
    result = tmp_path / "out/bundles/Ring"
    with np.load(result / "correspondences.npz") as correspondences:
        x = correspondences["position"][..., 0].mean(axis=0)
    tests = read_table(result / "tests.tsv").query("measure == 'fa'")
    assert tests["significant"][x > 12].mean() > 0.5
    assert tests["significant"][x < 5].mean() < 0.05
    assert len(list(result.glob("projected/*"))) == 2 and len(list(result.glob("paper/*.png"))) == 5
    assert set(read_table(result / "paper/dice.tsv")["mean"]) > {0.93, 0.97}
    record = json.loads((tmp_path / "out/provenance.json").read_text())
    assert "bundle_ring" in record["participants"]["s0"]["inputs"]


def test_check_lists_every_faulty_bundle(tmp_path, bundle_study):
    from wmdrift.io.tractograms import save_bundle

    rows, settings = bundle_study
    save_lines(tmp_path / "s0.tck", [line + 70 for line in ring_lines(0)])
    save_lines(tmp_path / "s1.tck", [])
    save_bundle(tmp_path / "s2.vtk", Bundle.of(line * [-1, -1, 1] for line in ring_lines(2)))
    rows[2]["Bundle_Ring"], rows[3]["Bundle_Ring"] = "s2.vtk", "n/a"
    printed = wmdrift("check", write_study(tmp_path, rows, **settings), expect=1)
    for cause in (
        "s0.tck: lies outside",
        "s1.tck: is empty",
        "LPS",
        "'s3': 'bundle_ring' names no",
    ):
        assert cause in printed
    assert "s4" not in printed


def test_real_uncinates_overlap_after_registration(real_data):
    from wmdrift.io.tractograms import load_bundle

    fixed, moving = (load_bundle(real_data / f"bundles/uncinate_{n}.trk") for n in "ab")
    warp = register.register([fixed], moving, SETTINGS)
    assert (len(fixed), len(moving)) == (534, 370) and warp.min_jacobian_determinant() > 0
    assert scores.core_dice(fixed, moving.at(warp.preimage(moving.points))) > 0.77
