"""These tests run a study whose patients have lesion masks, and normal tissue elsewhere."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from synthetic import centres, grid, rings, save, wmdrift, write_atlas, write_study

from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

SHAPE, AFFINE = grid("LAS", (32, 32, 32))
POINTS = centres(SHAPE, AFFINE)
FA, _, LABELS = rings(POINTS)
SHARED_LESION = np.array([-12.0, 9, -2])  # on the outer ring, where its FA is lowest
METHODS = ["hdmm_guided", "tbss", "vbm"]


def lesion(k):
    """Return patient k's mask: small spots, and for the first three a large, shared lesion."""
    noise = ndimage.gaussian_filter(np.random.default_rng(k).normal(size=SHAPE), 0.7)
    spots = (noise > np.quantile(noise, 0.95)) & (LABELS > 0)
    if k >= 3:
        return spots
    return spots | (np.linalg.norm(POINTS - SHARED_LESION, axis=-1) < 9)


@pytest.fixture(scope="module", params=["study", "atlas"])
def out(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lesions")
    rows = []
    for k in range(8):
        is_patient = k < 4
        mask = lesion(k) if is_patient else np.zeros(SHAPE, bool)
        fa = FA + np.random.default_rng(k).normal(0, 0.003, SHAPE) * (FA > 0)
        volumes = {"fa": np.where(mask, 0.1, fa) * (FA > 0), "map_fw": np.where(mask, 0.5, 0.125)}
        if is_patient:
            volumes["lesion"] = mask.astype(np.uint8)
        row = {"participant_id": f"p{k}", "group": "patient" if is_patient else "control"}
        files = {
            column: save(folder / f"p{k}_{column}.nii.gz", volume, AFFINE).name
            for column, volume in volumes.items()
        }
        rows.append(row | files | {"format": "fsl"})
    settings = {"space": request.param, "registration": "builtin", "atlas": write_atlas(folder)}
    settings |= {"methods": METHODS, "spacing": 2, "statistics": {"min_per_group": 3}}
    settings["hdmm_guided"] = {"readout": "plain", "smoothing": 2, "iterations": 5}
    settings["rois"] = {"ring": {"labels": [3], "components": 250}}
    wmdrift("run", write_study(folder, rows, **settings), "--cores", 2)
    return folder / "out"


def test_the_table_has_volumes_and_the_means_inside_and_outside(out):
    table = read_table(out / "tables/lesions.tsv")
    np.testing.assert_allclose(table["lesion_ml"][:4], [0.008 * lesion(k).sum() for k in range(4)])
    np.testing.assert_allclose(table[["fa_lesion", "fw_lesion"]][:4], [[0.1, 0.5]] * 4, rtol=1e-6)
    assert table[["lesion_ml", "fa_lesion"]][4:].isna().all(axis=None)
    np.testing.assert_allclose(table["fw_nawm"], 0.125, rtol=1e-6)
    assert np.ptp(table["fa_nawm"]) < 0.015 and 0.4 < table["fa_nawm"].mean() < 0.65


def test_the_map_of_frequency_shows_where_lesions_are_shared(out):
    image = nib.load(out / "figures/lesion_frequency.nii.gz")
    frequency = image.get_fdata()
    distance = np.linalg.norm(centres(image.shape, image.affine) - SHARED_LESION, axis=-1)
    assert frequency[distance < 6].min() >= 0.75 and frequency[distance > 12].mean() < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_little_more_is_lost_than_was_masked(out, method):
    has_value = np.isfinite(np.load(out / method / "ring/correspondences.npz")["fa"])
    assert 1 - has_value[3].mean() / has_value[4:].mean() < 2 * lesion(3)[LABELS == 3].mean()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["tracts", "region_means"])
def test_masked_points_do_not_raise_the_patients_means(out, method, name):
    fa = np.load(out / method / "ring/correspondences.npz")["fa"]
    naive_difference = np.nanmean(fa[:3]) - np.nanmean(fa[4:])
    means = read_table(out / f"tables/{name}.tsv").query("method == @method and measure == 'fa'")
    means = means["mean"].to_numpy()[:8]
    assert abs(means[:3].mean() - means[4:].mean()) < 0.005 < naive_difference


@pytest.mark.parametrize("method", METHODS)
def test_points_with_too_few_patients_are_not_tested_and_n_is_mapped(out, method):
    folder = out / method / "ring"
    has_value = np.isfinite(np.load(folder / "correspondences.npz")["fa"])
    tests = read_table(folder / "tests.tsv").query("measure == 'fa'")
    enough = (has_value[:4].sum(axis=0) >= 3) & (has_value[4:].sum(axis=0) >= 3)
    assert np.array_equal(tests["p"].notna(), enough) and not enough.all()
    n = nib.load(folder / "maps/control_minus_patient_fa_n.nii.gz").get_fdata()
    point = nib.load(folder / "parcellation.nii.gz").get_fdata().astype(int)
    np.testing.assert_array_equal(n, np.r_[0, has_value.sum(axis=0)][point])


def test_the_methods_paragraph_describes_the_lesion_masks(out):
    text = (out / "methods.md").read_text()
    assert "In 4 of the scans" in text and "only if 3 people in each group" in text
    assert "weighted mean of the participant's own voxels" in text
