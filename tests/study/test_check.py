"""Test `wmdrift check` on cohorts with an unusual member, or with brains of an unusual size."""

import nibabel as nib
import numpy as np
import pytest
from mapped import AFFINE, NOISE, SHAPE, X, cohort
from synthetic import grid, save, wmdrift, write_study

from wmdrift.cli import main
from wmdrift.io.tables import read_table

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda values: values * 1.1, None),
        (lambda values: values * 1000, "is 1000 times"),
        (lambda values: values / 100, "is 0.01 times"),
        (lambda values: -values, "runs from -"),
        (lambda values: np.where(X > 15, -1, values), "runs from -1"),
        (lambda values: np.where(X > 0, np.nan, values), "covers"),
        (lambda values: values * (NOISE > 0), "is zero in"),
        (lambda values: values * 0, "is zero in 100%"),
    ],
)
def test_a_map_unlike_the_cohorts_is_named(tmp_path, capsys, spoil, warning):
    rows = cohort(tmp_path)
    for k, row in enumerate(rows):
        values = np.random.default_rng(k + 1).normal(0.6, 0.02, SHAPE)
        row["map_icvf"] = save(tmp_path / f"{k}.nii", spoil(values) if k == 1 else values, AFFINE)
    assert main(["check", str(write_study(tmp_path, rows))]) == 0
    lines = capsys.readouterr().err.splitlines()
    expected = [True] if warning else []
    assert [f"participant 'p1': 'icvf' {warning}" in line for line in lines] == expected


def test_small_brains_are_told_which_settings_to_scale_and_then_run(tmp_path):
    rows = cohort(tmp_path)
    for k, row in enumerate(rows):
        for column in ("tensor", "labels"):
            data = np.asarray(nib.load(tmp_path / row[column]).dataobj)
            save(tmp_path / row[column], data, np.diag([0.05, 0.05, 0.05, 1]) @ AFFINE)
        constant_map = np.full(X.shape, 1000.0 if k == 2 else 1.0)
        row["map_m"] = save(tmp_path / f"{k}.nii", constant_map, grid(size=0.1)[1])
    output = wmdrift("check", write_study(tmp_path, rows), expect=1)
    assert "'spacing: 0.075' and 'hdmm: {kernel_width: 1}'" in output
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
