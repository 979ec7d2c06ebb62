"""The two promises, against what each released format version stored. See record.py."""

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
def kept(request):
    return request.param


@pytest.fixture(scope="module")
def study(kept, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    write_scans(folder)
    shutil.copy(kept / "study.yaml", folder)
    wmdrift("run", folder / "study.yaml", "--cores", 2)
    return folder


@pytest.mark.slow
def test_every_output_and_column_is_still_written(kept, study):
    assert_outputs_remain(kept / "outputs.txt", study / "out")


@pytest.mark.slow
def test_the_study_file_gives_the_same_answers(kept, study):
    name = "out/tables/region_means.tsv"
    old = read_table(kept / name)
    # `hdmm` misses a point in someone, and means now allow for that; see docs/upgrading.md.
    stored = np.load(kept / "out/hdmm/ring/correspondences.npz")["fa"]
    old.loc[(old["method"] == "hdmm") & (old["measure"] == "fa"), "mean"] = comparable_means(
        stored
    ).mean
    pd.testing.assert_frame_equal(read_table(study / name)[old.columns], old, atol=2e-3, rtol=2e-3)
    for method in (*MIXTURES, "vbm"):
        new, old = (read_table(f / "out" / method / "ring/tests.tsv") for f in (study, kept))
        new, old = (table.query("measure == 'fa'")["effect"] for table in (new, old))
        assert len(new) == len(old) and (new - old).abs().mean() < 2e-3


@pytest.mark.slow
def test_saved_models_give_the_same_values(kept, study):
    text = (kept / "study.yaml").read_text() + f"model: '{kept / 'out'}'\noutput: again\n"
    (study / "again.yaml").write_text(text)
    names = [f"{method}/ring/correspondences.npz" for method in MIXTURES]
    shutil.copytree(study / "out/subjects", study / "again/subjects")
    wmdrift("run", study / "again.yaml", *names, "--cores", 2)
    for name in names:
        new, old = np.load(study / "again" / name), np.load(kept / "out" / name)
        np.testing.assert_allclose(new["template"], old["template"], 0, 1e-12)
        np.testing.assert_allclose(new["fa"], old["fa"], atol=2e-3)
        np.testing.assert_allclose(new["position"], old["position"], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "names"),
    [("hdmm", ["ring.npz"]), ("hdmm_guided", ["scan/maps.npz", "warps/from_atlas.nii.gz"])],
)
def test_builders_keep_their_fit_through_rounding_alone(
    study, method, names, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    home, result = Path("subjects/p1"), study / "out" / method / "ring"
    shutil.copytree(study / "out" / home, home)
    stored = METHODS[method].module("stored").StoredModel(result / "model.npz")
    files, arrays = [home / name for name in names], dict(np.load(home / names[0]))
    before = np.load(result / "correspondences.npz")["position"][1]
    del arrays["format_version"]
    for shift, same in ((1e-6, True), (1e-3, False)):
        changed = {"axis": -arrays["axis"], "fa": arrays["fa"] + shift}
        storage.write_arrays(files[0], arrays | changed)
        assert np.allclose(stored.read("p1", *files).position, before, 0, 1e-4) == same


@pytest.mark.parametrize("method", MIXTURES)
def test_stored_correspondences_give_the_same_tests(kept, method, tmp_path):
    cells, old = {f"p{k}": {"group": "AB"[k % 2]} for k in range(4)}, kept / "out" / method / "ring"
    tables = run_tests_again(old, tmp_path, cells, ["fa", "axis"], {"alpha": 0.05})
    pd.testing.assert_frame_equal(*tables, atol=1e-6, rtol=1e-6)


def test_a_released_folder_opens_in_python(kept):
    results = package.load_results(kept / "out")
    fa, tests = results.values("hdmm", "ring", "fa"), results.tests("hdmm", "ring")
    effect = fa.loc[["p0", "p2"]].mean(skipna=False) - fa.loc[["p1", "p3"]].mean(skipna=False)
    np.testing.assert_allclose(tests.query("measure == 'fa'")["effect"], effect, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["1", "b52d52f"])
@pytest.mark.parametrize("method", TEMPLATES)
def test_saved_templates_take_a_newcomer_to_the_same_place(release, method, tmp_path):
    """Where docs/upgrading.md names a correction, the place is the one that it first gave."""
    new, kept = write_templated(tmp_path, method)[-1], Path(__file__).with_name(release) / method
    out = tmp_path / "out"
    wmdrift("register", method, kept / "model.npz", new, "--out", out, *TEMPLATES[method])
    corrected = kept / "corrected_landmarks.txt"
    old = np.loadtxt(corrected if corrected.exists() else kept / "landmarks.txt").reshape(-1, 3)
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


def test_the_python_interface_is_whole():
    assert (packaged.WORKFLOW / "Snakefile").is_file()
    fitted = package.fit([arch(seed, 100) for seed in range(2)], 10, nonrigid_iterations=2)
    assert fitted.template.shape == (10, 3) and fitted.rotation.shape == (2, 3, 3)
    with pytest.raises(package.InputError):
        package.PointSet(np.zeros((2, 2)), np.zeros((2, 3)), {"fa": np.zeros(2)})


@pytest.mark.slow
def test_profiles_still_find_their_rules():
    listed = set(wmdrift("run", packaged.EXAMPLE, "--list-rules", "--dry-run").split())
    assert set(Path(__file__).with_name("rules.txt").read_text().split()) <= listed
