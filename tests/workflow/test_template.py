"""These tests run the study that `init` recommends, on scans of FA alone and with no atlas."""

import shutil

import nibabel as nib
import numpy as np
import pytest
import yaml
from scipy import stats
from synthetic import bend, centres, grid, itk_warp, rings, save, wmdrift, write_atlas

from wmdrift.io.tables import read_table, write_table

pytestmark = pytest.mark.slow

BEND_SIZES = {"well/a": 1.5, "well/b": -1.5, "ill/c": 0.8, "ill/d": -0.8}
LESION = np.array([-12.0, 9, -2])


def write_scan(folder, name, size):
    """Write the FA and MD of rings that are bent by `size`, with a drop in FA for the ill."""
    shape, affine = grid("LAS", (32, 32, 32))
    points = bend(centres(shape, affine), size)[0]
    fa, _, labels = rings(points)
    if name.startswith("ill"):
        fa -= 0.2 * (labels == 3) * (points[..., 0] > 9)
    fa += np.random.default_rng(ord(name[-1])).normal(0, 0.005, shape) * (fa > 0)
    save(folder / f"{name}_FA.nii.gz", fa, affine)
    save(folder / f"{name}_MD.nii.gz", (fa > 0) * (8e-4 - 1e-4 * fa), affine)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Run the study, and return its folder and what the run printed."""
    folder = tmp_path_factory.mktemp("template")
    for name, size in BEND_SIZES.items():
        write_scan(folder, name, size)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("FSLDIR", raising=False)
        patch.setenv("XDG_CACHE_HOME", str(folder / ".cache"))
        wmdrift("init", folder)
        file = folder / "study.yaml"
        file.write_text(file.read_text().replace("20000", "150"))
        return folder, wmdrift("run", file, "--cores", 2)


def test_the_template_has_the_mean_shape_and_the_warps_align_everyone(study):
    out = study[0] / "out"
    template = nib.load(out / "template/fa.nii.gz")
    points = centres(template.shape, template.affine)[template.get_fdata() > 0.5]
    sources = []
    for name, size in BEND_SIZES.items():
        warp = itk_warp(out / f"subjects/{name[-1]}/warps/from_template.nii.gz")[0]
        sources.append(bend(warp(points), size)[0])
    unregistered_error = np.linalg.norm(bend(points, 1.5)[0] - points, axis=1).mean()
    assert (
        np.linalg.norm(sources - np.mean(sources, axis=0), axis=2).mean() < 0.4 * unregistered_error
    )
    fa = template.get_fdata()
    inside = centres(template.shape, template.affine)[fa > 0]
    bent_fa = [rings(bend(inside, size)[0])[0] for size in (-0.8, 0, 0.8)]
    correlations = [np.corrcoef(fa[fa > 0], values)[0, 1] for values in bent_fa]
    assert (
        correlations[1] > 0.94 > max(correlations[::2])
        and abs(correlations[0] - correlations[2]) < 0.02
    )
    assert not list(out.glob("template/rounds/**/*.npz"))


@pytest.mark.parametrize("method", ["hdmm_guided", "tbss"])
def test_the_drop_is_found_in_fa_alone(study, method):
    folder = study[0] / "out" / method / "white_matter"
    tests, points = read_table(folder / "tests.tsv"), read_table(folder / "points.tsv")
    assert set(tests["measure"]) == {"fa", "md"}
    effect = tests[tests["measure"] == "fa"]["effect"].to_numpy()
    assert np.isnan(effect).mean() < 0.01
    assert np.nanmedian(effect[points["x"] > 12]) == pytest.approx(-0.2, abs=0.05)
    assert abs(np.nanmedian(effect[points["x"] < 0])) < 0.02
    assert points["mni_x"].isna().all()  # rings are no human brain


def test_the_run_reports_omitted_measures_and_its_progress(study):
    assert "'angle' and 'axis' are left out" in study[1]
    assert "100%|" in study[1] and "left" in study[1] and "Finished jobid" not in study[1]
    methods = (study[0] / "out/methods.md").read_text()
    assert "by 0, 6 and 12 mm FWHM" in methods and "no longer recommended" not in study[1]
    assert "Guimond" in methods and "(FA of at least 0." in methods


def test_a_method_that_needs_axes_says_so(study):
    hdmm_study = study[0] / "other.yaml"
    hdmm_study.write_text((study[0] / "study.yaml").read_text().replace("hdmm_guided,", "hdmm,"))
    assert "'hdmm' matches on fibre axes" in wmdrift("check", hdmm_study, expect=1)
    assert "needs fibre axes" in wmdrift("run", study[0], "parcellations", expect=1)


def test_groups_play_no_part_in_the_template(study):
    sheet = read_table(study[0] / "participants.tsv").assign(group=["A", "B"] * 2)
    write_table(study[0] / "swapped.tsv", sheet)
    regrouped_study = study[0] / "other.yaml"
    regrouped_study.write_text(
        (study[0] / "study.yaml").read_text().replace("participants.tsv", "swapped.tsv")
    )
    planned = wmdrift("run", regrouped_study, "--dry-run")
    assert "rule statistics" in planned and "rule template" not in planned


@pytest.fixture(scope="module")
def later(study):
    """Run the same people and one more, who has a lesion, with the first template and an atlas."""
    folder = study[0]
    write_scan(folder, "well/e", 0.3)
    shape, affine = grid("RAS", (64, 64, 64), 1.0)
    save(
        folder / "lesion.nii",
        1.0 * (np.linalg.norm(centres(shape, affine) - LESION, axis=-1) < 6),
        affine,
    )
    sheet = read_table(folder / "participants.tsv")
    sheet.loc[4] = {"participant_id": "e", "group": "well", "fa": "well/e_FA.nii.gz"}
    sheet["lesion"] = [""] * 4 + ["lesion.nii"]
    sheet.to_csv(folder / "later.csv", index=False)
    settings = yaml.safe_load((folder / "study.yaml").read_text())
    settings |= {"participants": "later.csv", "output": "later", "model": "out"}
    (folder / "later.yaml").write_text(yaml.safe_dump(settings | {"atlas": write_atlas(folder)}))
    wmdrift("run", folder / "later.yaml", "tables/tracts.tsv", "--cores", 2)
    return folder / "later"


@pytest.mark.parametrize("method", ["hdmm_guided", "tbss"])
def test_a_later_participant_changes_no_value_and_their_lesion_gives_none(later, method):
    name = f"{method}/white_matter/correspondences.npz"
    old, new = np.load(later.parent / "out" / name), np.load(later / name)
    np.testing.assert_array_equal(new["template"], old["template"])
    np.testing.assert_array_equal(new["fa"][:4], old["fa"])
    distance = np.linalg.norm(new["position"][4] - LESION, axis=1)
    assert np.isnan(new["fa"][4, distance < 4]).all() and (distance < 4).any()
    assert np.isfinite(new["fa"][4, distance > 12]).mean() > 0.95


def test_tracts_are_averaged_and_tested(later):
    means, tests = (read_table(later / f"tables/{name}.tsv") for name in ("tracts", "tract_tests"))
    query = "method == 'tbss' and tract == 'Outer ring' and measure == 'fa'"
    inside = read_table(later / "tbss/white_matter/points.tsv")["label"] == 3
    fa = np.load(later / "tbss/white_matter/correspondences.npz")["fa"][:, inside].astype(float)
    point_means = fa[:4].mean(axis=0)  # only the last has gaps, which must not move their mean
    fa = point_means.mean() + np.nanmean(fa - point_means, axis=1)
    np.testing.assert_allclose(means.query(query)["mean"], fa, rtol=1e-5)
    expected = stats.ttest_ind(fa[[2, 3]], fa[[0, 1, 4]]).pvalue
    assert tests.query(query)["p"].item() == pytest.approx(expected, rel=1e-2) and expected < 0.01


def test_a_model_of_another_space_is_refused(study):
    folder = study[0]
    text = (folder / "study.yaml").read_text().replace("output: out", "output: new")
    shutil.copytree(folder / "out/hdmm_guided", folder / "part/hdmm_guided")
    (folder / "other.yaml").write_text(f"{text}model: part\n")
    assert "template/fa.nii.gz" in wmdrift("check", folder / "other.yaml", expect=1)
    text = text.replace("space: study", f"atlas: {write_atlas(folder)}")
    (folder / "other.yaml").write_text(f"{text}model: out\n")
    assert "built with 'space: study'" in wmdrift("check", folder / "other.yaml", expect=1)
