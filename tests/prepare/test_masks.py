"""Test scans with no brain mask, a loose one, or a lesion."""

import numpy as np
import pytest
from scipy import ndimage
from synthetic import ORDERS, centres, components, grid, rings, save, tensors_of

from wmdrift.core.errors import InputError, InputWarning
from wmdrift.core.overlap import dice
from wmdrift.prepare.scan import read_scan

SHAPE, AFFINE = grid("LAS", (46, 46, 46), 1.5)
FA, AXIS, LABELS = rings(centres(SHAPE, AFFINE))
BRAIN = FA > 0


def read(folder, **images):
    """Save images under the names of their columns in the sheet, and read them as one scan."""
    files = {name: save(folder / f"{name}.nii", data, AFFINE) for name, data in images.items()}
    return read_scan({"files": files, "format": "fsl", "frame": None, "check_axes": False})


@pytest.mark.parametrize(
    "around", [np.ones(SHAPE, bool), ndimage.binary_dilation(BRAIN, iterations=3)]
)
def test_noise_around_the_brain_is_left_out(tmp_path, around):
    noise = np.random.default_rng(0).uniform(0.4, 1, SHAPE) * around
    with pytest.warns(InputWarning, match="noise around the brain"):
        maps = read(tmp_path, fa=np.where(BRAIN, FA, noise))[0]
    assert dice(maps.valid, BRAIN) > 0.9 and maps.valid[LABELS > 0].all()


def test_the_unit_of_an_unmasked_tensor_is_judged_from_the_brain_alone(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1e-5, (*SHAPE, 6))
    tensors = components(tensors_of(FA, AXIS), AFFINE, "fsl", ORDERS["fsl"])
    with pytest.warns(InputWarning, match="noise around the brain"):
        maps, record = read(tmp_path, tensor=np.where(BRAIN[..., None], tensors, noise))
    assert record["unit_factor"] == 1 and dice(maps.valid, BRAIN) > 0.85


def test_a_masked_scan_and_one_bright_layer_are_left_alone(tmp_path):
    rim = ndimage.binary_dilation(BRAIN) & ~BRAIN
    assert read(tmp_path, fa=FA + 0.9 * rim)[1]["voxels"] == np.sum(BRAIN | rim)


def test_the_values_inside_a_lesion_do_not_affect_the_maps(tmp_path):
    lesion = np.linalg.norm(centres(SHAPE, AFFINE) - [10, -8, 0], axis=-1) < 7
    first, second = (
        read(tmp_path, fa=np.where(lesion, level, FA), lesion=1.0 * lesion)[0]
        for level in (0.1, 0.9)
    )
    np.testing.assert_array_equal(first.scalars["fa"], second.scalars["fa"])
    np.testing.assert_array_equal(first.valid, BRAIN & ~lesion)
    with pytest.raises(InputError, match="belongs in 'mask'"):
        read(tmp_path, fa=FA, lesion=1.0 * BRAIN)


BALL = np.linalg.norm(centres(SHAPE, AFFINE) - [10, -8, 0], axis=-1) < 9
SOFT = ndimage.gaussian_filter(1.0 * BALL, 1.2)


@pytest.mark.parametrize("stored", [SOFT, 100 * SOFT, np.uint8(np.round(255 * SOFT))])
def test_a_lesion_of_fractions_is_cut_at_one_half(tmp_path, stored):
    with pytest.warns(InputWarning, match="cut at one half"):
        maps = read(tmp_path, fa=FA, lesion=stored)[0]
    assert dice(maps.lesion, SOFT >= 0.5) > 0.995


@pytest.mark.parametrize("values", [255, 0.3, 1 + np.arange(46) // 4, 300 + np.arange(46) * 1.3])
@pytest.mark.filterwarnings("error::wmdrift.core.errors.InputWarning")
def test_a_lesion_of_labels_or_of_a_masked_image_counts_whole(tmp_path, values):
    np.testing.assert_array_equal(read(tmp_path, fa=FA, lesion=1.0 * BALL * values)[0].lesion, BALL)


def test_a_soft_brain_mask_is_cut_and_a_masked_image_is_not(tmp_path):
    inner = np.linalg.norm(centres(SHAPE, AFFINE), axis=-1) < 20
    with pytest.warns(InputWarning, match="cut at one half"):
        soft = read(tmp_path, fa=FA, mask=ndimage.gaussian_filter(1.0 * inner, 0.8))[0]
    assert dice(soft.valid, inner) > 0.98
    np.testing.assert_array_equal(read(tmp_path, fa=FA, mask=FA * inner)[0].valid, inner)


def test_a_hole_in_a_mask_is_reported_though_it_is_open_below(tmp_path):
    x, y, z = np.moveaxis(centres(SHAPE, AFFINE), -1, 0)
    hole = (np.sqrt(x**2 + y**2 + z**2) < 10) | ((np.hypot(x, y) < 2) & (z < 0))
    with pytest.warns(InputWarning, match=r"mask\.nii: \d+ voxels inside the brain"):
        read(tmp_path, fa=FA, mask=1.0 * (BRAIN & ~hole))


@pytest.mark.parametrize("column", ["fa", "map_md"])
def test_values_on_a_skeleton_alone_are_refused(tmp_path, column):
    shape, affine = grid("LAS", (60, 60, 60), 2.0)
    brain = np.linalg.norm(centres(shape, affine), axis=-1) < 56
    sheets = brain & (np.indices(shape) % 20 == 10).any(axis=0)
    values = np.random.default_rng(0).uniform(0.2, 0.3, shape)
    images = {"fa": values * brain, column: values * sheets}
    files = {name: save(tmp_path / f"{name}.nii", data, affine) for name, data in images.items()}
    with pytest.raises(InputError, match=f"{column}.nii: holds values on a skeleton alone"):
        read_scan({"files": files, "format": "fsl", "frame": None, "check_axes": False})


def test_a_resampled_mask_on_a_scale_of_255_is_cut_at_one_half(tmp_path):
    shifted = ndimage.shift(1.0 * BALL, 0.5, order=1)
    with pytest.warns(InputWarning, match="cut at one half"):
        maps = read(tmp_path, fa=FA, lesion=np.uint8(np.round(255 * shifted)))[0]
    np.testing.assert_array_equal(maps.lesion, shifted >= 0.5)
