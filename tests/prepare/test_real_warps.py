"""Registration of real brains that are not young and healthy, and their place in MNI space."""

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
def plain(real_data, atlas, engine):
    fa = load_volume(real_data / "fa_only/psmdA_FA.nii.gz")
    return fa, register(Brain(fa), atlas[0], engine)


def test_labels_follow_tracts_that_fluid_has_pushed_away(atlas, plain, engine):
    """Two pools of 36 ml, with noise for FA, are blown up in the lateral ventricles."""
    (fa, found), rng = plain, np.random.default_rng(0)
    assert not found.fluid.data.any()
    places, fluid = fa.grid.points(), np.zeros(fa.grid.shape, bool)
    for centre in found.back(np.array([[-12.0, -12, 20], [12, -12, 20]])):
        reach = np.linalg.norm((places - centre) / [1, 2.5, 1], axis=-1, keepdims=True) + 1e-6
        fluid |= reach[..., 0] < 15
        places = centre + (places - centre) * np.cbrt(np.maximum(1 - (15 / reach) ** 3, 0))
    values = np.where(fluid, rng.uniform(0.04, 0.16, fluid.shape), fa.linear(places))
    wide, true = Image(values.astype(np.float32), fa.affine), atlas[1].nearest(found.there(places))
    there, _, pools = register(Brain(wide), atlas[0], engine)
    labels, true = propagate(atlas[1], there, fa.grid).data * ~pools.data, true * ~fluid
    assert dice(pools.data, fluid) > 0.8
    assert dice(np.isin(labels, CINGULUM), np.isin(true, CINGULUM)) > 0.6
    means = [values[np.isin(one, CALLOSUM)].mean() for one in (labels, true)]
    assert means[0] == pytest.approx(means[1], abs=0.03)
    drained = Image(wide.data * ~pools.data, fa.affine)
    good, bad = (
        misfit.dark_tracts(drained, atlas[0], there),
        misfit.dark_tracts(wide, atlas[0], found.there),
    )
    assert good < FAILED["dark_tracts"] < bad


def test_a_slipped_tract_spoils_the_score(atlas, plain):
    fa, found = plain
    points = found.back.grid.points()
    near = np.exp(-np.sum((points - [0, -10, 27]) ** 2, axis=-1, keepdims=True) / 450)
    slipped = Warp.from_targets(found.back.grid, found.back(points + near * [0, 0, 8]))
    good, bad = (misfit.slip(fa, atlas[0], warp) for warp in (found.back, slipped))
    assert 2 * good < FAILED["slip"] < bad


def test_mni_coordinates_are_within_two_millimetres(atlas, engine):
    fa, labels = atlas
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xyz", [15, -5, 4], degrees=True).as_matrix()
    pose[:3, 3] = [-6, 30, 12]
    moved, places = Image(fa.data, pose @ fa.affine), labels.nonzero_points()
    assert mni.is_its_box(fa.grid) and not mni.is_its_box(moved.grid)
    errors = np.linalg.norm(mni.register(moved, engine)(transform(pose, places)) - places, axis=1)
    assert errors.mean() < 2
