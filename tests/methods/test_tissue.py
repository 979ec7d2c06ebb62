"""The method tissue is checked against SciPy, finite differences and heads of known tissues."""

import json
from dataclasses import replace
from itertools import pairwise

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.spatial.transform import Rotation
from synthetic import bend, directional_derivative, head, itk_warp, save, wmdrift, write_head

from wmdrift.core.image import transform
from wmdrift.methods.tissue import Settings, classes, mixture, probability, register, wishart
from wmdrift.methods.tissue import commands as tissue
from wmdrift.methods.tissue import template as groupwise
from wmdrift.methods.tissue.matching import Matcher
from wmdrift.methods.tissue.mixture import Likelihood, Voxels
from wmdrift.methods.tissue.sampling import SampledScan
from wmdrift.methods.tissue.wishart import Wishart
from wmdrift.study.schema import conform

OPTIONS = conform({"tissue": {"resolution": 3}}, "study")["tissue"]
SMALL = ("--resolution", 3)
POINTS = np.random.default_rng(0).normal(size=(2000, 3))
POINTS *= [39, 49, 30] / np.linalg.norm(POINTS, axis=1, keepdims=True)  # near the cortex
COVARIANCE = np.array([[0.04, 0.03], [0.03, 0.05]])


def gaussian_wishart(mean, beta, covariance, nu):
    """Return the Gaussian-Wishart distribution of one Gaussian."""
    return Wishart(np.array([mean]), np.array([beta]), nu * covariance[None], np.array([nu]))


def draw(distribution, count, seed=0):
    """Return means and precisions that are drawn from a Gaussian-Wishart distribution."""
    precisions = stats.wishart(distribution.nu[0], np.linalg.inv(distribution.scatter[0])).rvs(
        count, seed
    )
    noise = np.random.default_rng(seed).normal(size=(count, 2))
    roots = np.linalg.cholesky(np.linalg.inv(distribution.beta[0] * precisions))
    return distribution.mean[0] + np.matvec(roots, noise), precisions


def log_normal(x, mean, precisions):
    square = np.vecdot(x - mean, np.matvec(precisions, x - mean))
    return (np.linalg.slogdet(precisions / (2 * np.pi))[1] - square) / 2


def dice(folder, shares):
    """Return the lower Dice of grey and white matter, without the voxels that tissues share."""
    pure = (shares[..., :2].max(axis=-1) > 0.85) | (shares[..., :2].sum(axis=-1) < 0.15)
    masks = [nib.load(folder / f"measures/{k}.nii.gz").get_fdata() > 0.5 for k in ("gm", "wm")]
    pairs = zip(np.array(masks)[:, pure], (shares[pure] > 0.5).T, strict=False)
    return min(2 * np.sum(a & b) / (a.sum() + b.sum()) for a, b in pairs)


@pytest.mark.slow
def test_the_divergence_and_the_expected_density_match_samples():
    distribution = gaussian_wishart([1, 0.8], 6.0, COVARIANCE, 12.0)
    prior = gaussian_wishart([0.9, 1], 2.0, np.eye(2) / 9, 4.0)
    means, precisions = draw(distribution, 20_000)

    def log_density(w):
        of_precisions = stats.wishart(w.nu[0], np.linalg.inv(w.scatter[0])).logpdf(precisions.T)
        return of_precisions + log_normal(means, w.mean[0], w.beta[0] * precisions)

    expected = np.mean(log_density(distribution) - log_density(prior))
    assert distribution.divergence(prior) == pytest.approx(expected, rel=0.02)
    x = np.array([1, 1.2, 0.7])
    density = x @ distribution.log_density(np.array([True, True]))[0] @ x
    assert density == pytest.approx(log_normal(x[1:], means, precisions).mean(), abs=0.03)


def test_learned_priors_are_those_that_the_cohort_was_drawn_from():
    truth = gaussian_wishart([1, 0.8], 8.0, COVARIANCE, 30.0)
    people = []
    for n, (mean, precision) in enumerate(zip(*draw(truth, 240), strict=True)):
        observed = np.array([True, n % 3 > 0])
        posterior = gaussian_wishart(mean, 1e6, np.linalg.inv(precision), 1e6)
        people.append((observed, posterior.marginal(observed)))
    estimate = wishart.learn(Wishart.vague(1, 2), people)
    np.testing.assert_allclose(estimate.mean, truth.mean, atol=0.02)
    np.testing.assert_allclose(estimate.covariance, truth.covariance, rtol=0.08)
    np.testing.assert_allclose([estimate.beta, estimate.nu], [truth.beta, truth.nu], rtol=0.25)


@pytest.mark.slow
def test_the_e_step_is_that_of_a_gaussian_mixture_with_missing_values():
    rng = np.random.default_rng(0)
    centres = np.array([[0.8, 1.1], [1.2, 0.7]])
    exact = Wishart(centres, np.full(2, 1e9), np.array([1e9 * COVARIANCE] * 2), np.full(2, 1e9))
    x = rng.normal(1, 0.2, (300, 2))
    prior = rng.dirichlet([1, 1], 300)
    weights = np.array([1, 3.0])
    logs = np.array([stats.multivariate_normal(c, COVARIANCE).logpdf(x) for c in centres]).T
    x[:100, 1] = np.nan
    logs[:100] = stats.norm(centres[:, 0], 0.2).logpdf(x[:100, :1])
    logs += np.log(prior * weights / (prior @ weights)[:, None])
    voxels = Voxels(x.T.astype(np.float32), np.zeros(300, np.uint8))
    likelihood = Likelihood.of(voxels, exact, np.ones((1, 2)))
    log_evidence = mixture.expect(likelihood, classes.in_lanes(prior), weights).log_evidence
    assert log_evidence == pytest.approx(special.logsumexp(logs, axis=1).sum(), abs=1.5)
    gamma = mixture.responsibilities(likelihood.values, classes.in_lanes(prior), weights)[:, :2]
    np.testing.assert_allclose(gamma, special.softmax(logs, axis=1), atol=1e-4)


def test_a_channel_that_is_missing_where_it_is_bright_is_inferred_from_the_other():
    x = np.random.default_rng(0).multivariate_normal([1, 1], COVARIANCE, 20_000).astype(np.float32)
    x[x[:, 0] > 1.05, 1] = np.nan
    voxels = Voxels(x.T, np.zeros(len(x), np.uint8))
    tissue_prior = classes.in_lanes(np.ones((len(x), 1)))
    estimate = prior = Wishart.vague(1, 2)
    for _ in range(6):
        likelihood = Likelihood.of(voxels, estimate, np.ones((1, 1)))
        moments = mixture.expect(likelihood, tissue_prior, np.ones(1)).moments
        estimate = mixture.update(prior, estimate, voxels.observed, moments)
    assert np.nanmean(x[:, 1]) < 0.92
    np.testing.assert_allclose(estimate.mean[0], 1, atol=0.01)
    np.testing.assert_allclose(estimate.covariance[0], COVARIANCE, rtol=0.05)


@pytest.fixture(scope="module")
def new_fit(tmp_path_factory):
    """Return a maker of one scan's fit at the start of level 1, to another head's template."""
    settings = Settings.of(OPTIONS)
    scans = []
    for size in (0.0, 2.5):
        path = tmp_path_factory.mktemp("tissue") / "T1w.nii"
        write_head(path, size=size, shading=0.2)
        scans.append(SampledScan.unpacked(tissue.prepare({"files": {"t1": path}}, OPTIONS)))
    template = groupwise.start(scans[0], OPTIONS["gaussians"], 3.0)
    return lambda: register.resume(scans[1], template, None, settings, 1)


def bound_with(fit, name, value):
    """Set one parameter of a fit, and return its bound."""
    setattr(fit, name, value)
    return fit.bound()


def matcher_of(fit):
    return Matcher(fit.tissue_maps.reader, fit.likelihood().values, fit.weights)


@pytest.mark.slow
def test_the_affine_gradient_is_that_of_the_bound(new_fit):
    fit = new_fit()
    start = fit.affine = replace(fit.affine, a=np.r_[1, -2, 0.5, np.linspace(-0.04, 0.05, 9)])
    gradient = start.derivatives(fit.scan.samples.points, matcher_of(fit)(fit.points()))[0]
    directions = np.diag([1.0] * 3 + [0.02] * 9)
    expected = [
        directional_derivative(
            lambda a: bound_with(fit, "affine", replace(start, a=a)), start.a, direction, 0.02
        )
        for direction in directions
    ]
    np.testing.assert_allclose(directions @ gradient, expected, atol=0.005 * np.abs(expected).max())


@pytest.mark.parametrize(("steps", "tolerance"), [(0, 0.01), (1, 0.2)])
@pytest.mark.slow
def test_the_velocity_gradient_is_that_of_the_bound(new_fit, steps, tolerance):
    """Equation B.3 is exact at zero velocity, and of first order elsewhere."""
    fit = new_fit()
    matrix = fit.affine.matrix
    space = fit.space
    improved = space.improve(fit.geodesic, matrix, matcher_of(fit), 1).velocity
    geodesic = space.shoot(improved * np.float32(0.3 * steps))
    match = matcher_of(fit)(transform(matrix, space.moved(geodesic)))
    gradient = space.derivatives(geodesic, matrix, match)[..., :3] - space.operator(
        geodesic.velocity
    )
    expected = directional_derivative(
        lambda u: bound_with(fit, "geodesic", space.shoot(u)),
        geodesic.velocity,
        improved,
        np.float32(0.02),
    )
    assert np.vdot(gradient, improved) == pytest.approx(expected, rel=tolerance)


def test_the_bias_gradient_is_that_of_the_bound(new_fit):
    fit = new_fit()
    point = fit.bias_coefficients = np.random.default_rng(0).normal(
        0, 0.3, fit.bias_coefficients.shape
    )
    slope = mixture.expect(fit.likelihood(), fit.tissue_maps(fit.points()), fit.weights).slope
    gradient = fit.bias.gradient(point, slope)
    direction = np.sign(gradient)
    expected = directional_derivative(
        lambda x: bound_with(fit, "bias_coefficients", x), point, direction, 0.01
    )
    assert np.vdot(gradient, direction) == pytest.approx(expected, rel=0.01)


def test_each_template_update_raises_the_bound(new_fit):
    fit = new_fit()
    bounds = []
    for _ in range(4):
        old = fit.tissue_maps
        bounds.append(fit.bound() + probability.log_prior(old.theta.data))
        sums = old.update_sums(fit.points(), fit.responsibilities(), fit.weights)
        theta = replace(old.theta, data=probability.updated_theta(old.theta, old.blur, sums))
        np.testing.assert_allclose(theta.data.sum(axis=-1), 1, atol=1e-5)
        fit.tissue_maps = probability.ProbabilityMaps.of(theta, old.blur, old.gaussian_classes)
    assert all(later > earlier for earlier, later in pairwise(bounds))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Build a template, and return its folder with each head's true tissues and bias.

    The heads are whole or stripped, one is on its side, and channels are missing or on other grids.
    """
    folder = tmp_path_factory.mktemp("cohort")
    truths = {
        "a": write_head(folder / "a1.nii.gz", size=1.2, shading=0.3),
        "b": write_head(folder / "b1.nii.gz", size=-1.2, kind="PSL", turn=(90, 0, 0)),
        "c": write_head(folder / "c2.nii.gz", "t2", kind="oblique", stripped=True),
    }
    write_head(folder / "a2.nii.gz", "t2", size=1.2, kind="oblique", turn=(4, 0, -5))
    (folder / "heads.csv").write_text(
        "participant_id,t1,t2\na,a1.nii.gz,a2.nii.gz\nb,b1.nii.gz,\nc,,c2.nii.gz\n"
    )
    wmdrift(
        "template", "tissue", folder / "heads.csv", "--out", folder / "out", "--rounds", 7, *SMALL
    )
    return folder / "out", truths


@pytest.mark.slow
def test_a_mixed_cohort_is_segmented_and_corrected(built):
    out, truths = built
    volumes = pd.read_csv(out / "volumes.tsv", sep="\t", index_col=0)
    for who, (shares, _) in truths.items():
        assert dice(out / "participants" / who, shares) > 0.88, who
        assert volumes["wm_ml"][who] == pytest.approx(shares[..., 1].sum() * 0.027, rel=0.15)
    brain = truths["a"][0][..., :2].sum(axis=-1) > 0.5
    bias = nib.load(out / "participants/a/bias_t1.nii.gz").get_fdata()
    assert np.corrcoef(bias[brain], truths["a"][1][brain])[0, 1] > 0.97


@pytest.mark.slow
def test_the_bound_does_not_fall_within_a_level(built):
    for stage in json.loads((built[0] / "convergence.json").read_text())["stages"]:
        assert len(stage["objective"]) > 1 and (np.diff(stage["objective"]) > 0).all()


@pytest.mark.slow
def test_the_warps_take_template_points_to_the_same_anatomy(built):
    warp_a, determinants_a = itk_warp(built[0] / "warps/a.nii.gz")
    warp_b, determinants_b = itk_warp(built[0] / "warps/b.nii.gz")
    rotation = Rotation.from_euler("x", 90, degrees=True)
    points = 0.7 * POINTS
    gap = bend(warp_a(points), 1.2)[0] - bend(rotation.apply(warp_b(points)), -1.2)[0]
    assert np.linalg.norm(gap, axis=1).mean() < 2
    assert min(determinants_a.min(), determinants_b.min()) > 0


@pytest.mark.slow
def test_a_saved_template_takes_an_unseen_scan(built, tmp_path):
    shares, _ = write_head(tmp_path / "new.nii.gz", kind="LAS", shading=-0.3, turn=(0, 160, 30))
    printed = wmdrift(
        "register", "tissue", built[0], tmp_path / "new.nii.gz", "--out", tmp_path / "o"
    )
    assert "is taken to be T1" in printed and dice(tmp_path / "o", shares) > 0.88


@pytest.mark.slow
def test_two_scans_register_without_a_template(tmp_path):
    scans = tmp_path / "fixed_T1w.nii", tmp_path / "moving_T1w.nii"
    write_head(scans[0], size=2.5)
    write_head(scans[1], kind="oblique")
    wmdrift("register", "tissue", *scans, "--out", tmp_path / "out", *SMALL)
    warp, determinants = itk_warp(tmp_path / "out/warp.nii.gz")
    gaps = np.array([warp(POINTS), POINTS]) - bend(POINTS, 2.5)[0]
    after, before = np.linalg.norm(gaps, axis=2).mean(axis=1)
    assert after < 0.6 * before
    assert determinants.min() > 0


@pytest.mark.slow
def test_training_labels_count_as_far_as_the_rater_is_trusted(tmp_path):
    scan, labels = tmp_path / "T1w.nii", tmp_path / "labels.nii"
    white = write_head(scan)[0][..., 1]
    edge = (white > 0.75) & (white < 0.95)
    save(labels, edge.astype(np.uint8), head()[0])  # the labels call these voxels grey matter
    grey = []
    for sensitivity in (0.3, 0.999):
        options = OPTIONS | {"sensitivity": sensitivity}
        prepared = tissue.prepare({"files": {"t1": scan, "tissue_labels": labels}}, options)
        sampled = SampledScan.unpacked(prepared)
        template = groupwise.start(sampled, options["gaussians"], 3.0)
        fit = register.resume(sampled, template, None, Settings.of(options), 1)
        fit.improve(2, move=False)
        grey.append(fit.tissue_maps.by_class(fit.responsibilities())[sampled.codes == 1, 0].mean())
    assert grey[0] < 0.6 and grey[1] > 0.9


@pytest.mark.slow
def test_files_that_show_no_head_are_reported_together(tmp_path):
    affine, shares = head()
    mask = save(tmp_path / "mask_T1w.nii", (shares[..., 1] > 0.5).astype(np.uint8), affine)
    series = save(tmp_path / "series_T1w.nii", shares, affine)
    printed = wmdrift("template", "tissue", mask, series, "--out", tmp_path / "out", expect=1)
    assert "mask_T1w.nii" in printed and "series_T1w.nii" in printed
