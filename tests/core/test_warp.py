"""Check warps, in memory and on disk."""

import nibabel as nib
import numpy as np
from shapes import BEND, GRID, core

from wmdrift.core import axes
from wmdrift.core.warp import Warp
from wmdrift.io import nifti


def test_warps_invert_compose_and_differentiate():
    warp = Warp.from_targets(GRID, BEND(GRID.points()))
    points = core()
    derivatives = [(BEND(points + step) - BEND(points - step)) / 0.02 for step in 0.01 * np.eye(3)]
    np.testing.assert_allclose(BEND.jacobian(points), np.stack(derivatives, axis=-1), atol=1e-3)
    np.testing.assert_allclose(warp.jacobian(points), BEND.jacobian(points), atol=0.02)
    np.testing.assert_allclose(warp.then(warp.inverse(GRID))(points), points, atol=0.08)


def test_a_warp_on_disk_is_an_itk_field(tmp_path):
    nifti.save_warp(
        tmp_path / "w.nii.gz", Warp.from_targets(GRID, GRID.points() + np.array([1, 2, 3]))
    )
    image = nib.load(tmp_path / "w.nii.gz")
    assert image.shape == (30, 30, 30, 1, 3) and image.header["intent_code"] == 1007
    assert image.dataobj[4, 5, 6, 0].tolist() == [-1, -2, 3]
    np.testing.assert_allclose(nifti.load_warp(tmp_path / "w.nii.gz")(np.zeros(3)), [1, 2, 3])


def test_the_cross_section_is_the_area_across_the_moved_fibre():
    rng = np.random.default_rng(0)
    linear = np.eye(3) + rng.normal(0, 0.2, (20, 3, 3))
    axis = axes.unit(rng.normal(size=(20, 3)))
    first, second = np.moveaxis(axes.tangent_frame(axis) @ linear.mT, 1, 0)
    area = np.abs(np.vecdot(np.cross(first, second), axes.turn(axis, linear)))
    np.testing.assert_allclose(axes.cross_section(axis, linear), area)
