"""These tests check the exports of a study with an atlas of overlapping tracts and a mask."""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.second_level import SecondLevelModel
from synthetic import (
    centres,
    grid,
    rings,
    save,
    wmdrift,
    write_atlas,
    write_participant,
    write_study,
)

from wmdrift import load_results, packaged
from wmdrift.io.fsl_design import read_matrix
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Run three groups on an atlas that covers MNI's box, and whose tract Cap lies in Outer."""
    folder = tmp_path_factory.mktemp("exports")
    rng = np.random.default_rng(0)
    rows = [
        write_participant(folder, f"p{k}", k, 0.2 if k % 3 == 1 else 0.0)
        | {"group": ["control", "ill", "other"][k % 3], "age": rng.uniform(20, 80), "labels": "n/a"}
        for k in range(9)
    ]
    rows[8]["age"] = "n/a"
    atlas = write_atlas(folder)
    shape, affine = grid("LAS", (30, 30, 30))
    points = centres(shape, affine)
    labels = rings(points)[2]
    tracts = [
        80.0 * (labels == 3),
        80.0 * (labels == 3) * (points[..., 0] > 9),
        60.0 * (labels == 35),
    ]
    save(folder / atlas["labels"], np.stack(tracts, -1) + 10 * (labels > 0)[..., None], affine)
    (folder / atlas["names"]).write_text("0\tOuter\n1\tCap\n2\tInner\n")
    mni_affine = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1.0]])
    save(folder / atlas["fa"], rings(centres((91, 109, 91), mni_affine))[0], mni_affine)
    save(folder / "mask.nii.gz", ((labels == 35) & (points[..., 2] > 0)).astype(np.uint8), affine)
    study = write_study(
        folder,
        rows,
        atlas=atlas,
        rois={"ring": {"labels": ["outer"]}, "mine": {"mask": "mask.nii.gz"}},
        methods=["tbss"],
        registration="builtin",
        spacing=2,
        statistics={"measures": ["fa"]},
        analyses={"adjusted": {"formula": "group + age", "contrasts": ["ill - control"]}},
    )
    tables = "tables/tracts.tsv", "tables/participants.tsv", "tbss/ring/profile.tsv"
    wmdrift("run", study, "exports", *tables, "--cores", 2)
    return folder / "out"


@pytest.mark.filterwarnings("ignore:.*Generation of a mask")
def test_nilearn_gives_our_t_for_every_design(out):
    folder = out / "export/tbss/ring"
    results = load_results(out)
    box = tuple(slice(middle - 25, middle + 25) for middle in (90, 126, 72))
    mask, values = (nib.load(folder / f"{name}.nii.gz").slicer[box] for name in ("mask", "all_fa"))
    inside = mask.get_fdata() > 0
    assert inside.sum() == len(results.points("tbss", "ring"))
    assert values.shape[3] == len(read_table(folder / "participants.tsv")) == 9
    designs = read_table(folder / "designs.tsv")
    assert len(designs) == 8 and designs["differs_because"].isna().all()
    for row in designs.iloc[[0, 1, 2, 4, 6]].itertuples():
        matrix = pd.DataFrame(read_matrix((folder / row.file).with_suffix(".mat"))[0])
        weights = read_matrix(folder / row.file)[0][row.row - 1]
        model = SecondLevelModel(mask_img=mask).fit(values, design_matrix=matrix)
        nilearn_t = model.compute_contrast(weights, output_type="stat").get_fdata()[inside]
        analysis = None if row.analysis == "main" else row.analysis
        wmdrift_t = results.image("tbss", "ring", row.contrast, "fa", "t", analysis).get_fdata()[
            box
        ]
        sign = -1 if row.name.endswith("reversed") else 1
        np.testing.assert_allclose(sign * nilearn_t, wmdrift_t[inside], atol=2e-3, rtol=1e-3)


def test_participants_outside_a_model_get_their_own_exchangeability_block(out):
    blocks = read_matrix(out / "export/tbss/ring/design.grp")[0].ravel()
    assert blocks.tolist() == [1, 1, 2] * 3


def test_the_bids_maps_say_what_and_where_they_are(out):
    folder = out / "export/bids"
    description = json.loads((folder / "dataset_description.json").read_text())
    assert (
        description["DatasetType"] == "derivative"
        and description["GeneratedBy"][0]["Name"] == "wmdrift"
    )
    maps = list(folder.rglob("*.nii.gz"))
    assert len(maps) == 2 * 4 * 5
    assert all(re.fullmatch(r"([a-z]+-[0-9A-Za-z]+_)+statmap\.nii\.gz", path.name) for path in maps)
    (path,) = folder.rglob("space-MNI*_label-ring_*model-adjusted_*stat-t_statmap.nii.gz")
    header = nib.load(path).header
    sidecar = json.loads(path.with_name(path.name.removesuffix("nii.gz") + "json").read_text())
    assert header["sform_code"] == header["qform_code"] == 4
    assert header.get_intent()[:2] == ("t test", (4,)) and sidecar["DegreesOfFreedom"] == 4
    assert nib.load(out / "subjects/p0/fa.nii.gz").header["sform_code"] == 1


def test_a_point_counts_in_every_tract_that_it_lies_in(out):
    points = load_results(out).points("tbss", "ring")
    cap = points["x"] > 11
    assert set(points["anatomy"][cap]) == {"Cap"} and set(points["tracts"][cap]) == {"Outer; Cap"}
    sizes = read_table(out / "tables/tracts.tsv").groupby("tract")["points"].max()
    assert sizes["Outer"] == len(points) > sizes["Cap"] >= cap.sum()
    assert set(read_table(out / "tbss/ring/profile.tsv")["part"]) >= {"Outer", "Cap"}


def test_a_mask_is_a_region(out):
    points = load_results(out).points("tbss", "mine")
    assert points["z"].min() > -1 and points["tracts"].str.contains("Inner").all()


def test_the_manuals_example_runs(out, tmp_path, monkeypatch):
    page = (packaged.WORKFLOW.parent / "docs/outputs.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    replacements = {
        "results/example": str(out),
        "hdmm_guided": "tbss",
        "white_matter": "ring",
        "low_fa": "ill",
    }
    monkeypatch.chdir(tmp_path)
    code = re.sub("|".join(replacements), lambda match: replacements[match[0]], code)
    variables = {}
    exec(code.replace("cluster == 1", "t > 9"), variables)
    assert variables["by_group"]["control"] > variables["by_group"]["ill"] + 0.1
    assert (tmp_path / "t.png").stat().st_size > 5000
