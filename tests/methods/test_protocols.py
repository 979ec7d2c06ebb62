"""Tests of ENIGMA-DTI's table and of PSMD."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic import wmdrift, write_study

from wmdrift.io import atlas, images
from wmdrift.io.tables import read_table
from wmdrift.methods.tbss import enigma
from wmdrift.methods.tbss.protocols import peak_width


def test_the_table_matches_that_of_enigmas_own_programs(real_data):
    folder = real_data / "standards/enigma"
    skeleton = images.load_volume(folder / "ENIGMA_DTI_FA_skeleton_mask.nii.gz").data > 0
    fa = images.load_volume(folder / "Subject1_FA.nii.gz").data[skeleton]
    labels = images.load_labels(folder / "JHU-WhiteMatter-labels-1mm.nii.gz").data[skeleton]
    rows = enigma.rows(labels, atlas.read_names(folder / "ENIGMA_look_up_table.txt"))
    means, counts = enigma.averages(fa, fa, rows)
    published = pd.read_csv(folder / "Subject1_ROIout_avg.csv")
    assert list(rows) == published["Tract"].tolist()
    assert counts.tolist() == published["nVoxels"].tolist()
    np.testing.assert_allclose(means, published["Average"], atol=2e-6)


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_psmd_is_the_width_of_the_middle_nine_tenths_in_any_unit(unit):
    md = stats.norm.ppf(np.linspace(0, 1, 20_001)[1:-1], 7e-4, 6e-5)
    with_gaps = np.r_[md * unit, np.zeros(3000), np.full(3000, np.nan)]
    assert peak_width(with_gaps) == pytest.approx(2 * 1.6449 * 6e-5, rel=1e-3)


@pytest.mark.slow
def test_both_protocols_tell_small_vessel_disease_from_health(real_data, tmp_path):
    """The scans are PSMD's two examples, of which the second has far lower FA."""
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "FSLDIR": ""}
    stems = {who: real_data / "fa_only" / f"psmd{who}" for who in "AB"}
    rows = [
        {
            "participant_id": who,
            "group": "all",
            "fa": f"{stem}_FA.nii.gz",
            "map_md": f"{stem}_MD.nii.gz",
        }
        for who, stem in stems.items()
    ]
    settings = {"space": "study", "rois": {"all": {"fa_threshold": 0.3}}, "methods": ["tbss"]}
    settings |= {"protocols": ["enigma", "psmd"], "registration": "builtin"}
    study = write_study(tmp_path, rows, **settings)
    assert "wmdrift atlas enigma" in wmdrift("check", study, expect=1, env=env)
    for name in settings["protocols"]:
        wmdrift("atlas", name, "--from", real_data, env=env)
    wmdrift("run", study, "tables/enigma.tsv", "tables/psmd.tsv", "--cores", 2, env=env)
    fa, md, psmd = (
        read_table(tmp_path / f"out/tables/{table}.tsv")
        for table in ("enigma", "enigma_md", "psmd")
    )
    assert fa.shape == (2, 64) and fa.notna().all(axis=None)
    assert fa["CC"][0] > 0.6 > 0.5 > fa["CC"][1] and md["CC"][1] > md["CC"][0]
    assert 1.8e-4 < psmd["psmd"][0] < 3.5e-4 and psmd["psmd"][1] > 6e-4
