"""The study that `init` recommends, on scans of FA alone and with no atlas."""

import shutil

import nibabel as nib
import numpy as np
import pytest
import yaml
from scipy import stats
from synthetic import bend, centres, grid, itk_warp, rings, save, wmdrift, write_atlas

from wmdrift.io.tables import read_table, write_table

pytestmark = pytest.mark.slow

SIZES = {"well/a": 1.5, "well/b": -1.5, "ill/c": 0.8, "ill/d": -0.8}
LESION = np.array([-12.0, 9, -2])


def write_scan(folder, name, size):
    shape, affine = grid("LAS", (32, 32, 32))
    places = bend(centres(shape, affine), size)[0]
    fa, _, labels = rings(places)
    fa -= 0.2 * name.startswith("ill") * (labels == 3) * (places[..., 0] > 9)
    fa += np.random.default_rng(ord(name[-1])).normal(0, 0.005, shape) * (fa > 0)
    save(folder / f"{name}_FA.nii.gz", fa, affine)
    save(folder / f"{name}_MD.nii.gz", (fa > 0) * (8e-4 - 1e-4 * fa), affine)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    for name, size in SIZES.items():
        write_scan(folder, name, size)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("FSLDIR", raising=False)
        patch.setenv("XDG_CACHE_HOME", str(folder / ".cache"))
        wmdrift("init", folder)
        file = folder / "study.yaml"
        file.write_text(file.read_text().replace("20000", "150"))
        return folder, wmdrift("run", file, "--cores", 2)


def test_the_template_has_the_mean_shape_and_everyone_meets_in_it(study):
    out = study[0] / "out"
    template = nib.load(out / "template/fa.nii.gz")
    points = centres(template.shape, template.affine)[template.get_fdata() > 0.5]
    sources = [
        bend(itk_warp(out / f"subjects/{name[-1]}/warps/from_template.nii.gz")[0](points), size)[0]
        for name, size in SIZES.items()
    ]
    before = np.linalg.norm(bend(points, 1.5)[0] - points, axis=1).mean()
    assert np.linalg.norm(sources - np.mean(sources, axis=0), axis=2).mean() < 0.4 * before
    fa = template.get_fdata()
    inside = centres(template.shape, template.affine)[fa > 0]
    alike = [np.corrcoef(fa[fa > 0], rings(bend(inside, s)[0])[0])[0, 1] for s in (-0.8, 0, 0.8)]
    assert alike[1] > 0.94 > max(alike[::2]) and abs(alike[0] - alike[2]) < 0.02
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


def test_the_run_tells_what_it_left_out_and_how_far_it_is(study):
    assert "'angle' and 'axis' are left out" in study[1]
    assert "100%|" in study[1] and "left" in study[1] and "Finished jobid" not in study[1]
    methods = (study[0] / "out/methods.md").read_text()
    assert "by 0, 6 and 12 mm FWHM" in methods and "no longer recommended" not in study[1]
    assert "Guimond" in methods and "(FA of at least 0." in methods


def test_a_method_that_needs_axes_says_so(study):
    other = study[0] / "other.yaml"
    other.write_text((study[0] / "study.yaml").read_text().replace("hdmm_guided,", "hdmm,"))
    assert "'hdmm' matches on fibre axes" in wmdrift("check", other, expect=1)
    assert "needs fibre axes" in wmdrift("run", study[0], "parcellations", expect=1)


def test_groups_play_no_part_in_the_template(study):
    sheet = read_table(study[0] / "participants.tsv").assign(group=["A", "B"] * 2)
    write_table(study[0] / "swapped.tsv", sheet)
    other = study[0] / "other.yaml"
    other.write_text(
        (study[0] / "study.yaml").read_text().replace("participants.tsv", "swapped.tsv")
    )
    planned = wmdrift("run", other, "--dry-run")
    assert "rule statistics" in planned and "rule template" not in planned


@pytest.fixture(scope="module")
def later(study):
    """The same people and one more, who has a lesion, with the first template and an atlas."""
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
    gap = np.linalg.norm(new["position"][4] - LESION, axis=1)
    assert np.isnan(new["fa"][4, gap < 4]).all() and (gap < 4).any()
    assert np.isfinite(new["fa"][4, gap > 12]).mean() > 0.95


def test_tracts_are_averaged_and_tested(later):
    means, tests = (read_table(later / f"tables/{name}.tsv") for name in ("tracts", "tract_tests"))
    chosen = "method == 'tbss' and tract == 'Outer ring' and measure == 'fa'"
    inside = read_table(later / "tbss/white_matter/points.tsv")["label"] == 3
    fa = np.load(later / "tbss/white_matter/correspondences.npz")["fa"][:, inside].astype(float)
    usual = fa[:4].mean(axis=0)  # only the last has gaps, which must not move their mean
    fa = usual.mean() + np.nanmean(fa - usual, axis=1)
    np.testing.assert_allclose(means.query(chosen)["mean"], fa, rtol=1e-5)
    expected = stats.ttest_ind(fa[[2, 3]], fa[[0, 1, 4]]).pvalue
    assert tests.query(chosen)["p"].item() == pytest.approx(expected, rel=1e-2) and expected < 0.01


def test_a_model_of_another_space_is_refused(study):
    folder = study[0]
    text = (folder / "study.yaml").read_text().replace("output: out", "output: new")
    shutil.copytree(folder / "out/hdmm_guided", folder / "part/hdmm_guided")
    (folder / "other.yaml").write_text(f"{text}model: part\n")
    assert "template/fa.nii.gz" in wmdrift("check", folder / "other.yaml", expect=1)
    text = text.replace("space: study", f"atlas: {write_atlas(folder)}")
    (folder / "other.yaml").write_text(f"{text}model: out\n")
    assert "built with 'space: study'" in wmdrift("check", folder / "other.yaml", expect=1)
