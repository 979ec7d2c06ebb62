"""A study of repeated scans and two regions, and a new patient beside it."""

import nibabel as nib
import numpy as np
import pytest
import yaml
from scipy import stats
from synthetic import wmdrift, write_atlas, write_participant, write_study

from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

ROIS = {"ring": {"labels": [3], "components": 80}, "inner": {"labels": [35], "components": 30}}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    rows = [
        write_participant(folder, f"p{k}", k, drop=0.15 * (k in (1, 3, 5)))
        | {"subject": min(k // 2, 3) + (k > 6) * (k - 6), "visit": "ab"[k % 2 * (k < 6)]}
        | {"group": "ill" if k < 6 else "well", "labels": "n/a"}
        for k in range(11)
    ]
    statistics = {"person": "subject", "contrasts": ["b - a"], "reference": "well"}
    statistics |= {"family": "study", "correction": "bh", "measures": ["fa"]}
    settings = {"atlas": write_atlas(folder), "rois": ROIS, "methods": ["hdmm_guided"]}
    file = write_study(folder, rows, statistics=statistics, spacing=2, **settings)
    wmdrift("run", file, "--cores", 2)
    return file


def test_each_person_builds_once_and_their_change_is_found(study):
    out = study.parent / "out"
    assert len(np.load(out / "hdmm_guided/ring/model.npz")["participant_id"]) == 8
    ring, inner = (read_table(out / f"hdmm_guided/{roi}/tests.tsv") for roi in ROIS)
    x = read_table(out / "hdmm_guided/ring/points.tsv")["x"]
    assert ring["effect"][x > 12].median() == pytest.approx(-0.15, abs=0.03)
    assert abs(ring["effect"][x < 4].median()) < 0.01
    both = stats.false_discovery_control([*ring["p"], *inner["p"]])
    np.testing.assert_allclose([*ring["q"], *inner["q"]], both, rtol=1e-6)
    assert "all 2 regions together" in (out / "report.html").read_text()


def test_rows_of_one_person_are_pointed_out(study):
    other = study.with_name("other.yaml")
    other.write_text(yaml.safe_dump(yaml.safe_load(study.read_text()) | {"statistics": {}}))
    assert "'statistics: person: subject'" in wmdrift("check", other)


def test_a_new_patient_is_compared_with_a_saved_study(study):
    folder, settings = study.parent, yaml.safe_load(study.read_text())
    row = write_participant(folder, "new", 20, drop=0.3) | {"group": "ill", "labels": "n/a"}
    settings |= {"participants": "new.tsv", "output": "new", "model": "out"}
    settings["statistics"] = {"reference": "well"}
    wmdrift("run", write_study(folder, [row], "new.yaml", **settings), "--cores", 2)
    name = "hdmm_guided/ring/correspondences.npz"
    well, own = np.load(folder / "out" / name)["fa"][6:], np.load(folder / "new" / name)["fa"]
    scores = np.load(folder / "new/hdmm_guided/ring/individuals.npz")
    np.testing.assert_allclose(scores["fa_p"][0], stats.ttest_ind(own, well).pvalue, rtol=1e-3)
    largest = read_table(folder / "new/hdmm_guided/ring/individuals.tsv").iloc[0]
    assert largest["x"] > 8 and largest["peak_z"] < -3.29
    for space in ("own", "template"):
        image = nib.load(folder / f"new/hdmm_guided/ring/individuals/new/fa_{space}_z.nii.gz")
        low = nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() < -3.29))
        assert np.median(low[:, 0]) > 9
