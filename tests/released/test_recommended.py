"""Check that the study that `init` recommended at b52d52f still gives the same answers.

It has visits and sites. record.py stored that release's results.
"""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from released_inputs import assert_outputs_remain, run_tests_again, write_newcomer, write_visits
from synthetic import wmdrift

from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

RELEASE = Path(__file__).with_name("b52d52f")
METHODS = ["hdmm_guided", "tbss"]
VALUES = [f"{method}/white_matter/correspondences.npz" for method in METHODS]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Return a folder with that release's outputs, beside their inputs."""
    folder = tmp_path_factory.mktemp("released")
    zipfile.ZipFile(RELEASE / "recommended.zip").extractall(folder)
    write_visits(folder)
    write_newcomer(folder)
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Return a folder in which the installed version has run the same study."""
    folder = tmp_path_factory.mktemp("recommended")
    write_visits(folder)
    wmdrift("run", shutil.copy(RELEASE / "recommended.yaml", folder), "--cores", 2)
    return folder


def assert_same_values(new, old, min_fraction=1.0):
    """Check that two files of correspondences agree, in at least `min_fraction` of their values."""
    new, old = np.load(new), np.load(old)
    np.testing.assert_array_equal(new["participant_id"], old["participant_id"])
    np.testing.assert_allclose(new["template"], old["template"], atol=0.01)
    for name, limit in {"fa": 2e-3, "md": 2e-6, "position": 0.05}.items():
        assert np.isclose(new[name], old[name], 0, limit, equal_nan=True).mean() >= min_fraction, (
            name
        )


def test_every_output_and_column_is_still_written(study):
    assert_outputs_remain(RELEASE / "recommended_outputs.txt", study / "out")


def test_the_core_readout_is_advised_against_and_described_in_the_methods(study):
    printed = wmdrift("check", study / "recommended.yaml")
    assert "'readout: core' is no longer recommended" in printed
    text = (study / "out/methods.md").read_text()
    assert "square of the participant's own FA" in text and "FA was then sharpened" in text


def test_the_study_file_gives_the_same_skeleton_values(released, study):
    # Where two voxels all but tie, another processor's rounding makes `tbss` read the other.
    assert_same_values(study / "out" / VALUES[1], released / "out" / VALUES[1], 0.99)


def test_the_study_file_gives_the_same_alignment(released, study):
    # The phantom is so even that rounding decides where k-means puts the components, also in the
    # release itself. Their values are held to the release's by the test of its saved model.
    new, old = (np.load(f / "out/hdmm_guided/white_matter/model.npz") for f in (study, released))
    assert new["cores.centre"].shape == old["cores.centre"].shape
    for name in ("affine", "coefficients", "cores.points", "cores.mean_fa", "cores.smoothing"):
        np.testing.assert_allclose(new[name], old[name], atol=5e-3, err_msg=name)


def test_the_study_file_gives_the_same_findings(released, study):
    name = "out/tbss/white_matter/tests.tsv"
    new, old = (read_table(folder / name).query("measure == 'fa'") for folder in (study, released))
    assert 0.1 < old["significant"].mean() < 0.5
    assert (new["significant"] == old["significant"]).mean() > 0.99
    assert (new["effect"] - old["effect"]).abs().mean() < 5e-4


@pytest.mark.parametrize("name", ["region_means", "tracts"])
def test_the_study_file_gives_the_same_means(released, study, name):
    new, old = (read_table(folder / f"out/tables/{name}.tsv") for folder in (study, released))
    for method, limit in {"tbss": 2e-3, "hdmm_guided": 1e-2}.items():
        means = [table["mean"][table["method"] == method] for table in (new, old)]
        np.testing.assert_allclose(*means, rtol=limit)
    labels = old.columns.drop(["mean", "points"])
    pd.testing.assert_frame_equal(new[labels], old[labels])


def test_saved_models_read_their_builders_and_a_newcomer_as_they_did(released):
    again = yaml.safe_load((RELEASE / "recommended.yaml").read_text()) | {"model": "out"}
    later = yaml.safe_load((RELEASE / "later.yaml").read_text())
    for settings, old in ((again, "out"), (later, "later")):
        (released / "study.yaml").write_text(yaml.safe_dump(settings | {"output": f"{old}_now"}))
        wmdrift("run", released / "study.yaml", *VALUES, "--cores", 2)
        for name in VALUES:
            assert_same_values(released / f"{old}_now" / name, released / old / name, 0.99)


@pytest.mark.parametrize("method", METHODS)
def test_stored_correspondences_give_the_same_tests(released, method, tmp_path):
    options = yaml.safe_load((RELEASE / "recommended.yaml").read_text())["statistics"]
    sheet = read_table(released / "participants.tsv").set_index("participant_id")
    rows = sheet[["group", "person", "site"]].T.to_dict()
    folder = released / "out" / method / "white_matter"
    new, old = run_tests_again(folder, tmp_path, rows, options["measures"], options)
    # `harmonise` was corrected, and moves these a little; see docs/upgrading.md.
    unchanged = ["contrast", "measure", "point", "n"]
    pd.testing.assert_frame_equal(new[unchanged], old[unchanged])
    limit = 0.05 * old["effect"].abs().median() + 1e-3
    assert (new["effect"] - old["effect"]).abs().median() < limit
    assert (new["significant"] == old["significant"]).mean() > 0.98
