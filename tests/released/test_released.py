"""Check that each release's study files and saved models still give the same answers.

record.py stored the results of each released format version.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released_inputs import (
    LANDMARKS,
    TEMPLATES,
    assert_outputs_remain,
    landmarks,
    run_tests_again,
    write_scans,
    write_templated,
)
from synthetic import arch, bend, wmdrift

import wmdrift as package
from wmdrift import packaged
from wmdrift.core.image import transform
from wmdrift.core.warp import fit_affine
from wmdrift.io import storage
from wmdrift.io.tables import read_table
from wmdrift.methods.registry import METHODS
from wmdrift.statistics.means import comparable_means

MIXTURES = ["hdmm", "hdmm_guided"]


@pytest.fixture(
    scope="module", params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda p: p.name
)
def release_folder(request):
    """Return the folder of what one released format version stored."""
    return request.param


@pytest.fixture(scope="module")
def study(release_folder, tmp_path_factory):
    """Return a folder in which the installed version has run that release's study file."""
    folder = tmp_path_factory.mktemp("released")
    write_scans(folder)
    shutil.copy(release_folder / "study.yaml", folder)
    wmdrift("run", folder / "study.yaml", "--cores", 2)
    return folder


@pytest.mark.slow
def test_every_output_and_column_is_still_written(release_folder, study):
    assert_outputs_remain(release_folder / "outputs.txt", study / "out")


@pytest.mark.slow
def test_the_study_file_gives_the_same_answers(release_folder, study):
    name = "out/tables/region_means.tsv"
    old = read_table(release_folder / name)
    # `hdmm` misses a point in someone, and means now allow for that; see docs/upgrading.md.
    stored = np.load(release_folder / "out/hdmm/ring/correspondences.npz")["fa"]
    is_hdmm_fa = (old["method"] == "hdmm") & (old["measure"] == "fa")
    old.loc[is_hdmm_fa, "mean"] = comparable_means(stored).mean
    pd.testing.assert_frame_equal(read_table(study / name)[old.columns], old, atol=2e-3, rtol=2e-3)
    for method in (*MIXTURES, "vbm"):
        new, old = (
            read_table(f / "out" / method / "ring/tests.tsv") for f in (study, release_folder)
        )
        new, old = (table.query("measure == 'fa'")["effect"] for table in (new, old))
        assert len(new) == len(old) and (new - old).abs().mean() < 2e-3


@pytest.mark.slow
def test_saved_models_give_the_same_values(release_folder, study):
    text = (release_folder / "study.yaml").read_text()
    text += f"model: '{release_folder / 'out'}'\noutput: again\n"
    (study / "again.yaml").write_text(text)
    names = [f"{method}/ring/correspondences.npz" for method in MIXTURES]
    shutil.copytree(study / "out/subjects", study / "again/subjects")
    wmdrift("run", study / "again.yaml", *names, "--cores", 2)
    for name in names:
        new, old = np.load(study / "again" / name), np.load(release_folder / "out" / name)
        np.testing.assert_allclose(new["template"], old["template"], 0, 1e-12)
        np.testing.assert_allclose(new["fa"], old["fa"], atol=2e-3)
        np.testing.assert_allclose(new["position"], old["position"], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "names"),
    [("hdmm", ["ring.npz"]), ("hdmm_guided", ["scan/maps.npz", "warps/from_atlas.nii.gz"])],
)
def test_a_builder_keeps_its_stored_fit_only_if_its_data_differ_by_rounding(
    study, method, names, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    subject_folder = Path("subjects/p1")
    result = study / "out" / method / "ring"
    shutil.copytree(study / "out" / subject_folder, subject_folder)
    stored = METHODS[method].module("stored").StoredModel(result / "model.npz")
    files = [subject_folder / name for name in names]
    arrays = dict(np.load(files[0]))
    before = np.load(result / "correspondences.npz")["position"][1]
    del arrays["format_version"]
    for shift, keeps_fit in ((1e-6, True), (1e-3, False)):
        changed = {"axis": -arrays["axis"], "fa": arrays["fa"] + shift}
        storage.write_arrays(files[0], arrays | changed)
        assert np.allclose(stored.read("p1", *files).position, before, 0, 1e-4) == keeps_fit


@pytest.mark.parametrize("method", MIXTURES)
def test_stored_correspondences_give_the_same_tests(release_folder, method, tmp_path):
    sheet = {f"p{k}": {"group": "AB"[k % 2]} for k in range(4)}
    folder = release_folder / "out" / method / "ring"
    tables = run_tests_again(folder, tmp_path, sheet, ["fa", "axis"], {"alpha": 0.05})
    pd.testing.assert_frame_equal(*tables, atol=1e-6, rtol=1e-6)


def test_a_released_folder_opens_in_python(release_folder):
    results = package.load_results(release_folder / "out")
    fa = results.values("hdmm", "ring", "fa")
    tests = results.tests("hdmm", "ring")
    effect = fa.loc[["p0", "p2"]].mean(skipna=False) - fa.loc[["p1", "p3"]].mean(skipna=False)
    np.testing.assert_allclose(tests.query("measure == 'fa'")["effect"], effect, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["1", "b52d52f"])
@pytest.mark.parametrize("method", TEMPLATES)
def test_saved_templates_take_a_newcomer_to_the_same_place(release, method, tmp_path):
    """Where docs/upgrading.md names a correction, compare with the landmarks stored after it."""
    newcomer = write_templated(tmp_path, method)[-1]
    stored = Path(__file__).with_name(release) / method
    out = tmp_path / "out"
    wmdrift("register", method, stored / "model.npz", newcomer, "--out", out, *TEMPLATES[method])
    corrected = stored / "corrected_landmarks.txt"
    old = np.loadtxt(corrected if corrected.exists() else stored / "landmarks.txt").reshape(-1, 3)
    assert np.linalg.norm(landmarks(method, out / "warp.nii.gz") - old, axis=1).mean() < 0.2


@pytest.mark.parametrize("method", ["lor", "hydi"])
def test_the_corrected_places_are_nearer_the_truth(method):
    """The template has the shape of the anatomy before it was bent, but for an affine map."""

    def error(name):
        placed = np.loadtxt(Path(__file__).with_name("1") / method / name).reshape(-1, 3)
        true = bend(placed, 1.5)[0]
        fitted = transform(fit_affine(LANDMARKS, true), LANDMARKS)
        return np.linalg.norm(true - fitted, axis=1).mean()

    assert error("corrected_landmarks.txt") < 0.7 * error("landmarks.txt")


def test_the_public_python_interface_works():
    assert (packaged.WORKFLOW / "Snakefile").is_file()
    fitted = package.fit([arch(seed, 100) for seed in range(2)], 10, nonrigid_iterations=2)
    assert fitted.template.shape == (10, 3) and fitted.rotation.shape == (2, 3, 3)
    with pytest.raises(package.InputError):
        package.PointSet(np.zeros((2, 2)), np.zeros((2, 3)), {"fa": np.zeros(2)})


@pytest.mark.slow
def test_released_rule_names_still_exist_for_cluster_profiles():
    listed = set(wmdrift("run", packaged.EXAMPLE, "--list-rules", "--dry-run").split())
    assert set(Path(__file__).with_name("rules.txt").read_text().split()) <= listed
