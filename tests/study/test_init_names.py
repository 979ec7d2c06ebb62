"""Test which of a pipeline's files `wmdrift init` takes, and the settings that it adapts."""

from itertools import product

import pytest
from synthetic import centres, grid, rings, save

from wmdrift.cli import main
from wmdrift.io.yaml_text import read_yaml
from wmdrift.study.init.account import Note


@pytest.mark.parametrize(
    "stems",
    [
        [f"sub-1/dwi/sub-1_part-{part}_dwi" for part in ("mag", "imag", "phase", "real")],
        ["sub-1/dwi/sub-1_part-real_dwi", "sub-1/dwi/sub-1_part-imag_dwi"],
        ["P1_dwi", "P1_dwi_imaginary", "P1_dwi_ph", "P1_dwi_real"],
    ],
)
def test_the_magnitude_is_taken(lab, stems):
    for stem in stems:
        lab.series(stem)
    lab.init()
    assert list(lab.column("dwi").values()) == [f"{stems[0]}.nii.gz"]


@pytest.mark.parametrize(
    ("missing_shell", "chosen_shell"), [(None, 1000), (2000, 1000), (1000, 2000)]
)
def test_everyone_is_fitted_at_one_shell(lab, missing_shell, chosen_shell):
    for n, (b, count) in product(range(3), [(1000, 7), (2000, 13)]):
        if (n, b) != (2, missing_shell):
            lab.series(f"sub-{n}/sub-{n}_acq-b{b}_dwi", count=count, b=b)
    lab.init()
    assert (
        all(f"acq-b{chosen_shell}" in path for path in lab.column("dwi").values())
        and len(lab.rows) == 3
    )


def test_gradient_tables_are_inherited_from_the_nearest_folder(lab):
    for stem in ("dwi", "acq-b_dwi", "sub-3/sub-3_dwi"):
        lab.series(stem)
        (lab.root / f"{stem}.nii.gz").unlink()
    for stem in ("sub-1/dwi/sub-1", "sub-2/dwi/sub-2_acq-b", "sub-3/ses-a/dwi/sub-3_ses-a_acq-b"):
        lab.image(f"{stem}_dwi", 7)
    lab.image("sub-4/dwi/sub-4_space-ACPC_desc-preproc_dwi", 7)
    lab.init()
    assert lab.column("bvec") == {
        "sub-1": "dwi.bvec",
        "sub-2": "acq-b_dwi.bvec",
        "sub-3_ses-a": "sub-3/sub-3_dwi.bvec",
    }
    assert "sub-4" in lab.items_under(Note.NO_TABLE)


QSIRECON = "qsirecon-{}/sub-1/dwi/sub-1_space-{}_model-{}_param-{}_dwimap"
OLDER_QSIPREP = "sub-1/dwi/sub-1_space-T1w_desc-preproc_desc-{}_gqiscalar"


@pytest.mark.parametrize(
    ("who", "fa", "md", "unused"),
    [
        (
            "sub-1",
            QSIRECON.format("DSIStudio", "ACPC", "tensor", "fa"),
            QSIRECON.format("DSIStudio", "ACPC", "tensor", "md"),
            [
                QSIRECON.format("DIPYDKI", "ACPC", "tensor", "fa"),
                QSIRECON.format("DSIStudio", "ACPC", "dki", "fa"),
                QSIRECON.format("DSIStudio", "ABCDtemplate", "tensor", "fa"),
                QSIRECON.format("DSIStudio", "ACPC", "gqi", "gfa"),
            ],
        ),
        (
            "sub-1",
            OLDER_QSIPREP.format("dti_fa"),
            OLDER_QSIPREP.format("md"),
            map(OLDER_QSIPREP.format, ["gfa", "fa0"]),
        ),
        ("sub-1", "sub-1_dwi_model-DTI_FA", "sub-1_dwi_model-DTI_MD", ["sub-1_dwi_model-DKI_FA"]),
        ("S0", "S0.src.gz.gqi.1.25.fib.gz.dti_fa", "S0.src.gz.gqi.1.25.fib.gz.md", []),
        ("S0", "S0_dwi.gqi.fz.fa", "S0_dwi.gqi.fz.md", ["S0_dwi.a.qsdr.fz.qa", "S0.qsdr.fz.fa"]),
        ("S1", "FA_S1", "MD_S1", []),
        ("S1", "S1/DTI_Metrics/S1__fa", "S1/DTI_Metrics/S1__md", []),
        ("P1", "P1_dti_FA", "P1_dti_MD", ["P1_dki_FA", "P1_MNI_FA"]),
    ],
)
def test_the_tensors_fa_in_native_space_is_taken(lab, who, fa, md, unused):
    for stem in (fa, md, *unused):
        lab.image(stem)
    lab.table(who)
    lab.init()
    assert list(lab.rows) == [who] and not lab.items_under(Note.STANDARD)
    assert [lab.rows[who][column] for column in ("fa", "map_md", "group")] == [
        f"{fa}.nii.gz",
        f"{md}.nii.gz",
        "A",
    ]


def test_a_lone_map_in_a_standard_space_is_taken_with_a_note(lab):
    lab.image(QSIRECON.format("DIPYDKI", "MNIInfant+1", "tensor", "fa"))
    lab.init()
    assert lab.items_under(Note.STANDARD) == lab.items_under(Note.OTHER_MODEL) == "sub-1"


def test_folders_beside_origdata_hold_further_maps(lab):
    for folder in ("origdata", "L1", "L2", "ICVF", "my ratio"):
        for who in ("CON_01", "CON_02"):
            lab.image(f"{folder}/{who}_FA")
    lab.init()
    maps = {
        column: path for column, path in lab.rows["CON_02"].items() if column.startswith("map_")
    }
    assert list(lab.rows) == ["CON_01", "CON_02"] and not lab.items_under(Note.NO_SCAN)
    assert set(maps) == {"map_ad", "map_l2", "map_icvf", "map_my_ratio"}
    assert maps["map_l2"] == "L2/CON_02_FA.nii.gz"


@pytest.mark.parametrize(
    "name", ["model-CSD_desc-prob-afq-ARC_L", "model-DTI_desc-det-AFQ-ARC_L", "desc-ARC_L"]
)
def test_pyafqs_older_bundles_are_named_for_their_tract(lab, name):
    lab.series("sub-1/sub-1_space-T1w_desc-preproc_dwi")
    stem = f"sub-1_space-T1w_desc-preproc_dwi_space-RASMM_{name}_tractography"
    (lab.root / "sub-1/clean_bundles").mkdir()
    (lab.root / f"sub-1/clean_bundles/{stem}.trk").touch()
    lab.init()
    assert [column for column in lab.rows["sub-1"] if "bundle" in column] == ["bundle_arc_l"]


@pytest.mark.parametrize(("relative_fa", "threshold"), [(1, 0.25), (0.5, 0.12)])
def test_thresholds_follow_an_infants_fa(lab, capsys, relative_fa, threshold):
    shape, affine = grid(shape=(30, 30, 30))
    for n in range(4):
        fa = rings(centres(shape, affine) + n / 2)[0]
        save(
            lab.root / f"{'AB'[n % 2]}/P{n}_FA.nii.gz",
            relative_fa * fa,
            affine * [2.4, 2.4, 2.4, 1],
        )
    lab.init()
    study = lab.root / "study.yaml"
    assert read_yaml(study)["rois"]["white_matter"]["fa_threshold"] == str(threshold)
    assert main(["check", str(study)]) == 0 and "adult" not in capsys.readouterr().err
    study.write_text(study.read_text().replace("fa_threshold: 0.12", "fa_threshold: 0.25"))
    assert main(["check", str(study)]) == 0
    assert ("Set 'fa_threshold: 0.12'" in capsys.readouterr().err) == (relative_fa < 1)
