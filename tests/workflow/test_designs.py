"""These tests run a study of repeated scans and two regions, and compare a new patient with it."""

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
    """Run a study of three ill people, with a drop in FA at their second visit, and five well."""
    folder = tmp_path_factory.mktemp("designs")
    scans = [(subject, visit, "ill") for subject in range(3) for visit in "ab"]
    scans += [(subject, "a", "well") for subject in range(3, 8)]
    rows = [
        write_participant(folder, f"p{k}", k, drop=0.15 if visit == "b" else 0.0)
        | {"subject": subject, "visit": visit, "group": group, "labels": "n/a"}
        for k, (subject, visit, group) in enumerate(scans)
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
    pooled_q = stats.false_discovery_control([*ring["p"], *inner["p"]])
    np.testing.assert_allclose([*ring["q"], *inner["q"]], pooled_q, rtol=1e-6)
    assert "all 2 regions together" in (out / "report.html").read_text()


def test_check_suggests_person_when_rows_share_a_subject(study):
    unpaired_study = study.with_name("other.yaml")
    unpaired_study.write_text(
        yaml.safe_dump(yaml.safe_load(study.read_text()) | {"statistics": {}})
    )
    assert "'statistics: person: subject'" in wmdrift("check", unpaired_study)


def test_a_new_patient_is_compared_with_a_saved_study(study):
    folder = study.parent
    settings = yaml.safe_load(study.read_text())
    row = write_participant(folder, "new", 20, drop=0.3) | {"group": "ill", "labels": "n/a"}
    settings |= {"participants": "new.tsv", "output": "new", "model": "out"}
    settings["statistics"] = {"reference": "well"}
    wmdrift("run", write_study(folder, [row], "new.yaml", **settings), "--cores", 2)
    name = "hdmm_guided/ring/correspondences.npz"
    reference_fa, patient_fa = (
        np.load(folder / "out" / name)["fa"][6:],
        np.load(folder / "new" / name)["fa"],
    )
    scores = np.load(folder / "new/hdmm_guided/ring/individuals.npz")
    np.testing.assert_allclose(
        scores["fa_p"][0], stats.ttest_ind(patient_fa, reference_fa).pvalue, rtol=1e-3
    )
    largest = read_table(folder / "new/hdmm_guided/ring/individuals.tsv").iloc[0]
    assert largest["x"] > 8 and largest["peak_z"] < -3.29
    for space in ("own", "template"):
        image = nib.load(folder / f"new/hdmm_guided/ring/individuals/new/fa_{space}_z.nii.gz")
        low_points = nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() < -3.29))
        assert np.median(low_points[:, 0]) > 9
