"""Test the registration of real brains that are not young and healthy, and their place in MNI."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from wmdrift.core.image import Image, transform
from wmdrift.core.overlap import dice
from wmdrift.core.warp import Warp
from wmdrift.io.images import load_labels, load_volume
from wmdrift.prepare import misfit, mni
from wmdrift.prepare.ranking import FAILED
from wmdrift.prepare.registration import Brain, propagate, register

pytestmark = pytest.mark.slow
CALLOSUM, CINGULUM = [3, 4, 5], [35, 36]


@pytest.fixture(scope="module")
def atlas(real_data):
    folder = real_data / "atlas"
    fa = load_volume(folder / "JHU-ICBM-FA-2mm.nii.gz")
    return fa, load_labels(folder / "JHU-ICBM-labels-2mm.nii.gz")


@pytest.fixture(scope="module")
def registered_scan(real_data, atlas, engine):
    """Return a real FA image, and its registration to the atlas."""
    fa = load_volume(real_data / "fa_only/psmdA_FA.nii.gz")
    return fa, register(Brain(fa), atlas[0], engine)


def test_labels_follow_tracts_that_fluid_has_pushed_away(atlas, registered_scan, engine):
    """Two pools of 36 ml, with noise for FA, are blown up in the lateral ventricles."""
    fa, registration = registered_scan
    rng = np.random.default_rng(0)
    assert not registration.fluid.data.any()
    points = fa.grid.points()
    fluid = np.zeros(fa.grid.shape, bool)
    for centre in registration.from_reference(np.array([[-12.0, -12, 20], [12, -12, 20]])):
        radius = np.linalg.norm((points - centre) / [1, 2.5, 1], axis=-1, keepdims=True) + 1e-6
        fluid |= radius[..., 0] < 15
        points = centre + (points - centre) * np.cbrt(np.maximum(1 - (15 / radius) ** 3, 0))
    values = np.where(fluid, rng.uniform(0.04, 0.16, fluid.shape), fa.linear(points))
    swollen = Image(values.astype(np.float32), fa.affine)
    true_labels = atlas[1].nearest(registration.to_reference(points))
    to_atlas, _, pools = register(Brain(swollen), atlas[0], engine)
    labels = propagate(atlas[1], to_atlas, fa.grid).data * ~pools.data
    true_labels = true_labels * ~fluid
    assert dice(pools.data, fluid) > 0.8
    assert dice(np.isin(labels, CINGULUM), np.isin(true_labels, CINGULUM)) > 0.6
    means = [values[np.isin(label_image, CALLOSUM)].mean() for label_image in (labels, true_labels)]
    assert means[0] == pytest.approx(means[1], abs=0.03)
    drained = Image(swollen.data * ~pools.data, fa.affine)
    good = misfit.dark_tracts(drained, atlas[0], to_atlas)
    bad = misfit.dark_tracts(swollen, atlas[0], registration.to_reference)
    assert good < FAILED["dark_tracts"] < bad


def test_a_displaced_tract_raises_the_slip_score(atlas, registered_scan):
    fa, registration = registered_scan
    points = registration.from_reference.grid.points()
    near = np.exp(-np.sum((points - [0, -10, 27]) ** 2, axis=-1, keepdims=True) / 450)
    slipped = Warp.from_targets(
        registration.from_reference.grid, registration.from_reference(points + near * [0, 0, 8])
    )
    good, bad = (misfit.slip(fa, atlas[0], warp) for warp in (registration.from_reference, slipped))
    assert 2 * good < FAILED["slip"] < bad


def test_mni_coordinates_are_within_two_millimetres(atlas, engine):
    fa, labels = atlas
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xyz", [15, -5, 4], degrees=True).as_matrix()
    pose[:3, 3] = [-6, 30, 12]
    moved = Image(fa.data, pose @ fa.affine)
    points = labels.nonzero_points()
    assert mni.spans_mni_box(fa.grid) and not mni.spans_mni_box(moved.grid)
    errors = np.linalg.norm(mni.register(moved, engine)(transform(pose, points)) - points, axis=1)
    assert errors.mean() < 2
