"""Tests of the skeleton, and of the projection onto it."""

import numpy as np
from scipy import ndimage
from shapes import IDENTITY
from synthetic import centres, grid

from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.io.images import load_volume
from wmdrift.methods.tbss import readout, template


def flat_tract(centre):
    """Return maps whose FA peaks on the plane x = `centre`, and whose MD is 10 + x."""
    x = centres(*grid("RAS", (21, 21, 21), 1.0))[..., 0]
    scalars = {"fa": 0.1 + 0.6 * np.exp(-((x - centre) ** 2) / 8), "md": 10 + x}
    return Maps(grid("RAS", (21, 21, 21), 1.0)[1], np.ones((*x.shape, 3)) / 3**0.5, scalars)


def test_tbss_finds_a_shifted_tract_and_reads_other_measures_there():
    skeleton = template.skeletonise(flat_tract(0).fa, 0.2)
    voxels = np.argwhere(skeleton.mask)
    voxels = voxels[(np.abs(voxels[:, 1:] - 10) < 8).all(axis=1)]
    assert len(voxels) == 15**2 and set(voxels[:, 0]) == {10}
    search = readout.Search.plan(skeleton, voxels, np.zeros(len(voxels), bool))
    reading = flat_tract(-2).sample(search.project(flat_tract(-2), IDENTITY))
    np.testing.assert_allclose(reading.scalars["fa"], 0.7, atol=1e-5)
    np.testing.assert_allclose(reading.scalars["md"], 8, atol=1e-5)


def test_the_rim_of_the_brain_is_dropped_but_not_that_of_a_lesion():
    maps = flat_tract(0)
    spots = np.random.default_rng(0).random((21, 21, 21)) < 0.1
    scalars = {"fa": np.where(spots, np.nan, maps.scalars["fa"])}
    valid = template.without_rim(Maps(maps.affine, maps.axis, scalars, lesion=spots)).valid
    np.testing.assert_array_equal(valid, np.pad(~spots[1:-1, 1:-1, 1:-1], 1))


def test_the_skeleton_of_fmrib58_agrees_with_fsls(real_data):
    fa = load_volume(real_data / "atlas/FMRIB58_FA_1mm.nii.gz")
    fsl_mask = load_volume(real_data / "atlas/FMRIB58_FA-skeleton_1mm.nii.gz").data >= 2000
    mask = template.skeletonise(Image(fa.data / 1e4, fa.affine), 0.2).mask
    dice = 2 * np.sum(mask & fsl_mask) / (mask.sum() + fsl_mask.sum())
    assert dice >= 0.875
    assert ndimage.binary_dilation(fsl_mask, np.ones((3, 3, 3)))[mask].mean() >= 0.9935
