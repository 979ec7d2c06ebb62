"""Test the warnings about participants who are unlike their cohort, or too like one another."""

import numpy as np
import pytest
from scipy import ndimage
from synthetic import centres, grid, rings, save

from wmdrift.core.errors import InputWarning
from wmdrift.core.image import Image
from wmdrift.core.maps import Maps
from wmdrift.io.images import load_volume
from wmdrift.prepare import cohort, pose
from wmdrift.prepare.scan import read_scan

USUAL_PROTOCOL = {"shells": [1000], "directions": [30]}
GROUPS = {f"p{n}": "AB"[n % 2] for n in range(12)}


def random_scan(seed, size=2.0):
    shape, affine = grid("LAS", (20, 20, 20), size)
    fa = np.random.default_rng(seed).uniform(0.3, 0.7, shape)
    return Maps(affine, np.full((*shape, 3), np.nan), {"fa": fa})


def oddities(**unusual):
    """Return a cohort's oddities. Each keyword overrides a participant's record or `maps`."""
    summaries = {}
    for seed, who in enumerate(GROUPS):
        overrides = unusual.get(who, {})
        summaries[who] = cohort.summarise(
            overrides.get("maps") or random_scan(seed), USUAL_PROTOCOL | overrides
        )
    return list(cohort.oddities(summaries, GROUPS))


def test_small_differences_of_protocol_are_ignored():
    assert not oddities(
        p1={"shells": [1040]}, p2={"directions": [27]}, p3={"maps": random_scan(3, 2.04)}
    )


@pytest.mark.parametrize(
    ("overrides", "flag", "fragment"),
    [
        ({"shells": [1000, 2000]}, "other shells", "p3 with b = 1000, 2000"),
        ({"directions": [12]}, "other directions", "p3 with 12 directions"),
        ({"maps": random_scan(3, 2.5)}, "other voxels", "p3 with voxels of 2.5 × 2.5 × 2.5 mm"),
    ],
)
def test_another_protocol_is_named(overrides, flag, fragment):
    (oddity,) = oddities(p3=overrides)
    assert oddity[:2] == (["p3"], flag)
    assert fragment in oddity.message and "FOLLOWS" not in oddity.message


@pytest.mark.parametrize(
    ("odd", "follows"), [((1, 3, 5, 7, 9, 11), True), ((1, 3, 5, 7, 9), True), (range(6), False)]
)
def test_a_protocol_that_follows_the_groups_gets_a_stronger_warning(odd, follows):
    (oddity,) = oddities(**{f"p{n}": {"shells": [2000]} for n in odd})
    assert ("FOLLOWS THE GROUPS" in oddity.message) == follows


def test_a_copy_is_found_despite_rounding_and_another_voxel_order():
    source = random_scan(0)
    stored = Image(np.round(source.fa.data, 4), source.affine).canonical()
    (oddity,) = oddities(p5={"maps": Maps(stored.affine, source.axis, {"fa": stored.data})})
    assert oddity.ids == ["p0", "p5"] and "same scan, though in different groups" in oddity.message


def read_with(folder, column, values, affine, name=None):
    """Read a scan of rings with one more image, which is named in the sheet's `column`."""
    shape, scan_affine = grid("LAS", (40, 40, 40), 1.5)
    files = {
        "fa": save(folder / "fa.nii", rings(centres(shape, scan_affine))[0], scan_affine),
        column: save(folder / (name or "other.nii"), values, affine),
    }
    return read_scan({"files": files, "format": "fsl", "frame": None, "check_axes": False})


@pytest.mark.filterwarnings("error::wmdrift.core.errors.InputWarning")
def test_a_map_on_another_grid_must_show_the_scans_anatomy(tmp_path):
    shape, affine = grid("RAS", (60, 60, 60), 1.2)

    def icvf(shift):
        return ndimage.gaussian_filter(rings(centres(shape, affine) + shift)[0] ** 2, 0.5)

    read_with(tmp_path, "map_icvf", icvf(0), affine, "sub-1_space-MNI_icvf.nii")
    with pytest.warns(InputWarning, match="other.nii: does not lie on the scan"):
        read_with(tmp_path, "map_icvf", icvf(np.array([0, 7, 0])), affine)
    spot = 1.0 * (np.linalg.norm(centres(shape, affine), axis=-1) < 5)
    read_with(tmp_path, "lesion", spot, affine, "sub-1_space-T1w_lesion.nii")
    with pytest.warns(InputWarning, match="in a standard space"):
        read_with(tmp_path, "lesion", spot, affine, "sub-1_space-MNI152_lesion.nii")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["niivue", "prisma"])
def test_a_real_brain_with_a_wrong_pose_in_its_header_is_detected(real_data, name):
    fa = load_volume(real_data / f"scans/{name}_FA.nii.gz").canonical()
    images_by_fault = {
        None: fa.data,
        "upside down": fa.data[:, :, ::-1],
        "back to front": fa.data[:, ::-1],
    }
    assert [pose.fault(Image(data.copy(), fa.affine)) for data in images_by_fault.values()] == list(
        images_by_fault
    )
