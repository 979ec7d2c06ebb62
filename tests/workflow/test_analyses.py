"""These tests check several analyses of one fit, asymmetry, and reading results from Python."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import yaml
from scipy import stats
from synthetic import centres, grid, save, wmdrift, write_atlas, write_participant, write_study

from wmdrift import InputError, load_results
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow

ANALYSES = {
    "adjusted": {"formula": "group + log(motion) + fw", "alternative": "greater"},
    "only ill": {
        "where": {"group": ["ill"], "participant_id": {"not": ["p1"]}},
        "formula": "motion",
        "correction": "fwe",
        "permutations": 100,
    },
    "from_fsl": {"design": "design.mat", "contrast_file": "design.con", "measures": ["rd"]},
}


def modification_times(out, *patterns):
    files = (path for pattern in patterns for path in out.glob(pattern) if path.is_file())
    return {path: path.stat().st_mtime_ns for path in files}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses")
    rng = np.random.default_rng(0)
    rows = []
    for k in range(12):
        save(folder / f"fw{k}.nii.gz", rng.uniform(0.1, 0.3, grid("LPS")[0]), grid("LPS")[1])
        columns = {"group": ["well", "ill"][k % 2], "motion": rng.uniform(0.2, 2), "labels": "n/a"}
        rows.append(
            write_participant(folder, f"p{k}", k, 0.2 * (k % 2))
            | columns
            | {"map_fw": f"fw{k}.nii.gz"}
        )
    np.savetxt(folder / "design.mat", np.eye(2)[np.arange(12) % 2], header="/Matrix", comments="")
    (folder / "design.con").write_text("/ContrastName1 ill less well\n/Matrix\n-1 1\n")
    statistics = {
        "correction": "bh",
        "alpha": 0.05,
        "measures": ["fa", "rd"],
        "joint": ["fa", "rd"],
    }
    settings = {"atlas": write_atlas(folder), "methods": ["vbm"], "spacing": 2}
    file = write_study(folder, rows, statistics=statistics, analyses=ANALYSES, **settings)
    wmdrift("run", file, "--cores", 2)
    return file


def test_each_analysis_has_its_own_model_and_people(study):
    results = load_results(study.parent / "out")
    sheet = read_table(study.parent / "participants.tsv")
    assert results.analyses == sorted(ANALYSES)
    fa, fw, rd = (results.values("vbm", "ring", name) for name in ("fa", "fw", "rd"))
    table = sheet.set_index("participant_id").assign(fa=fa[7], fw=fw[7], rd=rd[7])

    def at_point(analysis, measure):
        tests = results.tests("vbm", "ring", analysis=analysis)
        return tests[(tests["point"] == 7) & (tests["measure"] == measure)].iloc[0]

    fit = smf.ols("fa ~ group + np.log(motion) + fw", table).fit()
    assert at_point("adjusted", "fa")["p"] == pytest.approx(stats.t.cdf(fit.tvalues.iloc[1], 8))
    ill = table.query("group == 'ill'").drop("p1")
    assert at_point("only ill", "fa")["r"] == pytest.approx(ill["fa"].corr(ill["motion"]))
    assert at_point("from_fsl", "rd")["t"] == pytest.approx(at_point(None, "rd")["t"])
    assert set(results.tests("vbm", "ring", "from_fsl")["measure"]) == {"rd"}
    for name in ("clusters.tsv", "maps/motion_joint_t.nii.gz", "effects.png", "figures"):
        assert (study.parent / "out/analyses/only ill/vbm/ring" / name).exists()


def test_images_and_volumes_are_those_of_the_files(study):
    out = study.parent / "out"
    results = load_results(out)
    image = results.image("vbm", "ring", "ill - well", "fa", "t", analysis="adjusted")
    written = nib.load(out / "analyses/adjusted/vbm/ring/maps/ill_minus_well_fa_t.nii.gz")
    np.testing.assert_array_equal(image.get_fdata(), written.get_fdata())
    np.testing.assert_array_equal(image.affine, written.affine)
    assert results.image("vbm", "ring", "ill - well", "fa", "q").get_fdata()[0, 0, 0] == 1
    largest = results.clusters("vbm", "ring").iloc[0]
    tests = results.tests("vbm", "ring")
    assert largest["volume"] == 8 * len(tests.query("measure == 'fa' and cluster == 1")) > 500
    assert results.values("vbm", "ring", "axis").shape == (
        12,
        2 * len(results.points("vbm", "ring")),
    )
    with pytest.raises(InputError, match="Did you mean 'adjusted'"):
        results.tests("vbm", "ring", analysis="ajusted")
    with pytest.raises(InputError, match="Did you mean 'ill - well'"):
        results.image("vbm", "ring", "ill-well", "fa", "t")


def test_the_methods_paragraphs_describe_each_analysis(study):
    text = (study.parent / "out/methods.md").read_text()
    for words in (
        "one-sided, for values higher in ill than in well",
        "its own values of fw",
        "those with group ill and participant_id other than p1",
        "'motion' was tested in 5 people",
        "given in FSL's format",
        "lower in ill than in well, in ",
    ):
        assert words in text


def test_changing_the_analyses_redoes_no_other_and_no_fit(study):
    out = study.parent / "out"
    settings = yaml.safe_load(study.read_text())
    unaffected = "subjects/**/*", "vbm/**/*", "analyses/adjusted/**/*", "tables/**/*"
    before = modification_times(out, *unaffected)
    del settings["analyses"]["from_fsl"]
    settings["analyses"]["only ill"]["alpha"] = 0.1
    settings["analyses"]["width"] = {"measures": ["thickness"], "person": "motion"}
    study.write_text(yaml.safe_dump(settings))
    wmdrift("run", study, "--cores", 2)
    assert modification_times(out, *unaffected) == before
    assert load_results(out).analyses == ["adjusted", "only ill", "width"]
    assert load_results(out).tests("vbm", "ring", "width")["p"].notna().all()


@pytest.mark.parametrize(
    ("analyses", "message"),
    [
        ({"a": {"formla": "age"}}, "under 'analyses: a'. Did you mean 'formula'?"),
        ({"a/b": {}}, "looks like a path"),
        ({"a": {"where": {"group": ["il"]}}}, "analysis 'a': 'where': no one has 'il'"),
        ({"a": {"measures": ["axis_asymmetry"]}}, "analysis 'a': 'measures' names"),
        ({"a": {"design": "design.mat"}}, "go together"),
        (
            {"a": {"design": "design.con", "contrast_file": "design.con"}},
            "has 1 rows, but the sheet has 12",
        ),
        ({"a": {"formula": "group + rd"}}, "both in 'joint' and a covariate"),
    ],
)
def test_a_faulty_analysis_is_named(study, analyses, message):
    faulty_study = study.with_name("other.yaml")
    faulty_study.write_text(
        yaml.safe_dump(yaml.safe_load(study.read_text()) | {"analyses": analyses})
    )
    assert message in wmdrift("check", faulty_study, expect=1)


def two_sided_fa(points, loss):
    """Return the FA of two arches. The right lies further back, and the left is lower by `loss`."""
    x, y, z = np.moveaxis(points, -1, 0)
    distance = np.hypot(np.hypot(y + 2.5 * np.tanh(x / 6), z + 4) - 12, np.abs(x) - 11)
    tract = np.exp(-((distance / 4.5) ** 4)) * (0.5 + 0.004 * z) * np.where(x < 0, 1 - loss, 1)
    return (0.15 * np.where(x < 0, 1 - loss, 1) + tract) * (np.linalg.norm(points, axis=-1) < 26)


def test_asymmetry_favours_neither_side(tmp_path, loss=0.1):
    shape, affine = grid("RAS", (32, 32, 32))
    means = {}
    for name, flip in (("as scanned", 1), ("mirrored", -1)):
        folder = tmp_path / name
        rng = np.random.default_rng(0)
        rows = []
        for k in range(4):
            points = centres(shape, affine) * rng.uniform(0.97, 1.03, 3) + rng.normal(0, 0.5, 3)
            fa = two_sided_fa(points, loss) * rng.normal(1, 0.02, shape)
            save(folder / f"p{k}_FA.nii.gz", fa[::flip], affine)
            rows.append({"participant_id": f"p{k}", "fa": f"p{k}_FA.nii.gz"})
        statistics = {"measures": ["fa_asymmetry"], "contrasts": ["mean"]}
        settings = {"space": "study", "rois": {"all": {"fa_threshold": 0.3}}, "methods": ["tbss"]}
        file = write_study(folder, rows, statistics=statistics, **settings)
        wmdrift("run", file, "tbss/all/tests.tsv", "tbss/all/points.tsv", "--cores", 2)
        results = load_results(folder / "out")
        tested = pd.concat(
            [results.tests("tbss", "all"), results.points("tbss", "all")["x"]], axis=1
        )
        assert tested.dropna(subset="effect")["x"].max() < 0
        assert tested["effect"].count() > 0.4 * len(tested)
        means[name] = tested["effect"].mean()
    expected = -loss / (1 - loss / 2)
    assert [means["as scanned"], -means["mirrored"]] == pytest.approx([expected] * 2, abs=0.006)
