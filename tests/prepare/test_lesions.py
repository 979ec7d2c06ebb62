"""Test what is recorded of a lesion mask that is finer than its scan."""

import numpy as np
import pytest
from synthetic import centres, grid, rings, save

from wmdrift.io.archives import load_maps, save_maps
from wmdrift.prepare.scan import read_scan

SCAN, FINE = grid("LAS", (26, 26, 26)), grid("RAS", (104, 104, 104), 0.5)


def read_with_lesion(folder, radius):
    """Return the maps and record of a scan with a spherical lesion of `radius` mm."""

    def ball(shape_and_affine):
        return np.linalg.norm(centres(*shape_and_affine) - [10.2, -8.1, 0.1], axis=-1) < radius

    fa = np.where(ball(SCAN), 0.05, rings(centres(*SCAN))[0])
    files = {"fa": save(folder / "fa.nii", fa, SCAN[1])}
    files["lesion"] = save(folder / "lesion.nii", ball(FINE).astype(np.uint8), FINE[1])
    files["map_lesion"] = save(folder / "map.nii", 1.0 * ball(SCAN), SCAN[1])
    return read_scan({"files": files, "format": "fsl", "frame": None, "check_axes": False})


def test_the_volume_is_the_masks_and_the_mean_leaves_out_the_rim(tmp_path):
    maps, record = read_with_lesion(tmp_path, 6)
    assert record["lesion"]["volume_ml"] == pytest.approx(4 / 3 * np.pi * 0.6**3, rel=0.02)
    assert record["lesion"]["means"]["fa"] < 0.06 and record["lesion"]["means"]["lesion"] > 0.9
    save_maps(tmp_path / "maps.npz", maps)
    reloaded = load_maps(tmp_path / "maps.npz")
    assert (
        np.array_equal(reloaded.lesion, maps.lesion) and not reloaded.valid[reloaded.lesion].any()
    )
    assert reloaded.lesion.sum() * 0.008 > 1.3 * record["lesion"]["volume_ml"]
    assert np.nanmax(reloaded.scalars["lesion"]) == 0


def test_a_lesion_smaller_than_a_voxel_has_that_voxels_values(tmp_path):
    assert read_with_lesion(tmp_path, 0.5)[1]["lesion"]["means"]["fa"] > 0.3
