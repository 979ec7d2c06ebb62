"""Cohorts with an odd member, or of an odd size."""

import nibabel as nib
import numpy as np
import pytest
from mapped import AFFINE, NOISE, SHAPE, X, cohort
from synthetic import grid, save, wmdrift, write_study

from wmdrift.cli import main
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda v: v * 1.1, None),
        (lambda v: v * 1000, "is 1000 times"),
        (lambda v: v / 100, "is 0.01 times"),
        (lambda v: -v, "runs from -"),
        (lambda v: np.where(X > 15, -1, v), "runs from -1"),
        (lambda v: np.where(X > 0, np.nan, v), "covers"),
        (lambda v: v * (NOISE > 0), "is zero in"),
        (lambda v: v * 0, "is zero in 100%"),
    ],
)
def test_a_map_unlike_the_cohorts_is_named(tmp_path, capsys, spoil, said):
    rows = cohort(tmp_path)
    for k, row in enumerate(rows):
        values = np.random.default_rng(k + 1).normal(0.6, 0.02, SHAPE)
        row["map_icvf"] = save(tmp_path / f"{k}.nii", spoil(values) if k == 1 else values, AFFINE)
    assert main(["check", str(write_study(tmp_path, rows))]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert [f"participant 'p1': 'icvf' {said}" in line for line in lines] == [True] * bool(said)


def test_small_brains_are_told_which_settings_to_scale_and_then_run(tmp_path):
    rows = cohort(tmp_path)
    for k, row in enumerate(rows):
        for column in ("tensor", "labels"):
            data = np.asarray(nib.load(tmp_path / row[column]).dataobj)
            save(tmp_path / row[column], data, np.diag([0.05, 0.05, 0.05, 1]) @ AFFINE)
        row["map_m"] = save(tmp_path / f"{k}.nii", 1000.0 ** (k == 2) + 0 * X, grid(size=0.1)[1])
    said = wmdrift("check", write_study(tmp_path, rows), expect=1)
    assert "'spacing: 0.075' and 'hdmm: {kernel_width: 1}'" in said
    study = write_study(tmp_path, rows, spacing=0.075, hdmm={"kernel_width": 1})
    wmdrift("run", study, "tables/quality.tsv")
    quality = read_table(tmp_path / "out/tables/quality.tsv")
    assert quality["mean_fa"].min() > 0.5 and quality["msd"].max() < 0.15
    assert (quality["participant_id"][0], quality["flags"][0]) == ("p2", "odd m")


@pytest.mark.parametrize("components", [60, 900])
def test_components_that_the_data_cannot_fill_get_a_suggestion(tmp_path, capsys, components):
    rois = {"ring": {"labels": [3], "components": components}}
    assert main(["check", str(write_study(tmp_path, cohort(tmp_path), rois=rois))]) == 0
    assert ("'components: 2" in capsys.readouterr().err) == (components == 900)
