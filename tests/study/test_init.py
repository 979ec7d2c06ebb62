"""Test `wmdrift init` on folders as labs keep them."""

import numpy as np
import openpyxl
import pytest
import synthetic
from synthetic import save

from wmdrift.cli import main
from wmdrift.study.check import check_study
from wmdrift.study.init.account import Note


def test_init_recognises_each_kind_of_folder(tmp_path):
    shape, affine = synthetic.grid("LPS")
    fa, axis, _ = synthetic.rings(synthetic.centres(shape, affine))
    tensors = synthetic.tensors_of(fa, axis)
    bvalues, directions = synthetic.gradient_scheme()
    signs = np.sign(np.random.default_rng(0).normal(size=(*shape, 1)))

    def tensor(name, format, frame, unit=1):
        save(
            tmp_path / name,
            unit * synthetic.components(tensors, affine, frame, synthetic.ORDERS[format]),
            affine,
        )

    tensor("007_dwi_L1_DT.nii", "tortoise", "voxel", 1e6)
    tensor("mrtrix one/dt.nii.gz", "mrtrix", "ras")
    for who in ("x", "y"):
        save(tmp_path / who / "dti_FA.nii.gz", fa, affine)
        save(
            tmp_path / who / "dti_V1.nii.gz",
            signs * axis @ synthetic.to_world("fsl", affine),
            affine,
        )
    for stem, frame in (
        ("sub-01/ses-1/dwi/sub-01_ses-1_space-ACPC_desc-preproc_dwi", "voxel"),
        ("sub-02/dwi/sub-02_dwi", "fsl"),
    ):
        save(tmp_path / f"{stem}.nii.gz", synthetic.signal(tensors, bvalues, directions), affine)
        np.savetxt(tmp_path / f"{stem}.bval", bvalues[None])
        np.savetxt(tmp_path / f"{stem}.bvec", (directions @ synthetic.to_world(frame, affine)).T)
    lab_table = "participant_id\tgroup\tage\nsub-01\tpatient\t70\nsub-02\tpatient\t61\n"
    (tmp_path / "participants.tsv").write_text(lab_table)

    assert main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "participants.tsv").read_text() == lab_table
    study = tmp_path / "study.yaml"
    participants = check_study(study).participants
    assert {who: participant.format for who, participant in participants.items()} == {
        "007_dwi": "tortoise",
        "mrtrix one": "mrtrix",
        "sub-01_ses-1": "qsiprep",
        "sub-02": "fsl",
        "x": "fsl",
        "y": "fsl",
    }
    assert participants["sub-02"].row == {"group": "patient", "age": "61"}
    assert main(["init", str(tmp_path)]) == 1


@pytest.mark.parametrize(
    ("table_id", "scan_id"),
    [
        ("7", "sub-007"),
        ("7.0", "sub-007"),
        ("sub-07", "7"),
        ("p_7", "P007"),
        ("002_S_0413", "sub-002S0413"),
        ("01-002", "sub-01002"),
    ],
)
def test_ids_match_however_they_are_spelt(lab, table_id, scan_id):
    lab.maps(f"{scan_id}/dti", "extra/dti")
    lab.table(table_id, "70")
    lab.init()
    assert lab.column("age") == {scan_id: "40", "extra": "n/a"}
    assert lab.column("group") == {scan_id: "A", "extra": "all"}
    assert lab.items_under(Note.RESPELT) == f"{table_id} as {scan_id}"
    assert (lab.items_under(Note.NO_ROW), lab.items_under(Note.UNMATCHED_ROW)) == ("extra", "70")


@pytest.mark.parametrize(
    ("table_ids", "scan_ids", "groups"),
    [
        (["7", "007"], ["sub-007"], ["all"]),
        (["sub-7", "sub-7"], ["sub-7"], ["all"]),
        (["7"], ["sub-07", "sub-007"], ["all", "all"]),
        (["sub-7"], ["sub-7", "sub-007"], ["A", "all"]),
        (["7", "007"], ["sub-7", "sub-007"], ["A", "B"]),
    ],
)
def test_ambiguous_ids_are_not_matched(lab, table_ids, scan_ids, groups):
    lab.maps(*scan_ids)
    lab.table(*table_ids)
    lab.init()
    assert lab.column("group") == dict(zip(scan_ids, groups, strict=True))
    assert bool(lab.items_under(Note.AMBIGUOUS)) == (groups != ["A", "B"])


def test_a_workbook_with_its_own_column_names_is_read(lab):
    lab.maps("P1")
    book = openpyxl.Workbook()
    book.active.append(["Subject ID", "Age", "FA", "notes"])
    book.active.append(["P1", 61, 0.4])
    book.save(lab.root / "Participants.xlsx")
    lab.table("P1", name="scores.csv")
    lab.init()
    assert (lab.rows["P1"]["age"], lab.rows["P1"]["fa"]) == ("61", "P1_FA.nii.gz")
    assert lab.items_under(Note.DROPPED) == "fa (reserved), notes (no values)"
    assert lab.items_under(Note.OTHER_TABLE) == "scores.csv"
    assert lab.items_under(Note.NO_GROUP) == "P1"


@pytest.mark.parametrize(
    ("header", "cause"), [("code,group,age", "'participant_id'"), ("id,age,age", "'age' twice")]
)
def test_an_unreadable_table_is_named(lab, header, cause):
    lab.maps("P1")
    lab.table("P1", name="participants.csv", header=header)
    lab.init()
    assert "participants.csv" in lab.items_under(Note.BAD_TABLE) and cause in lab.items_under(
        Note.BAD_TABLE
    )


@pytest.mark.parametrize(
    ("raw", "corrected"),
    [
        ("{}/dwi", "{}/eddy_corrected"),
        ("{}/data", "{}/eddy/eddy_unwarped_images"),
        ("{}/ep2d_mddw_20", "{}/eddy_corrected"),
        ("{}/dwi", "{}/out"),
        ("{}_dwi", "{}_dwi_eddy"),
        ("{}", "{}_hifi"),
        ("{}", "eddy_corrected_{}"),
        ("raw/{}_AP", "derivatives/eddy/{}/dwi"),
    ],
)
def test_eddys_output_is_taken_with_its_rotated_vectors(lab, raw, corrected):
    for who in ("P1", "P2", "P3"):
        lab.series(raw.format(who))
    for who in ("P1", "P2"):
        lab.eddy(corrected.format(who))
    lab.init()
    assert list(lab.rows) == ["P1", "P2", "P3"]
    assert [lab.rows["P2"][column] for column in ("dwi", "bval", "bvec")] == [
        corrected.format("P2") + ".nii.gz",
        raw.format("P2") + ".bval",
        corrected.format("P2") + ".eddy_rotated_bvecs",
    ]
    assert lab.items_under(Note.RAW) == "P3" and not lab.items_under(Note.NO_TABLE)


def test_data_is_corrected_unless_the_lab_runs_eddy_on_it(lab):
    for who in ("P1", "P2"):
        lab.series(f"{who}/data")
        for name in ("bval", "bvec"):
            (lab.root / f"{who}/data.{name}").rename(lab.root / f"{who}/{name}s")
    lab.init()
    assert lab.items_under(Note.CORRECTED) == "P1, P2"
    for name in ("study.yaml", "participants.tsv"):
        (lab.root / name).unlink()
    lab.eddy("P1/eddy_corrected_data")
    lab.init()
    assert (lab.rows["P1"]["bval"], lab.items_under(Note.RAW)) == ("P1/bvals", "P2")


def test_b_values_in_doubt_are_not_borrowed(lab):
    lab.series("P1/dwi_AP")
    lab.series("P1/dwi_PA", b=2000)
    lab.eddy("P1/eddy")
    lab.series("P2_dwi")
    lab.eddy("P3_eddy")
    lab.init()
    assert lab.items_under(Note.NO_BVAL) == "P3_eddy.nii.gz, P1/eddy.nii.gz"
    assert lab.items_under(Note.RAW) == "P1, P2"


@pytest.mark.parametrize(
    ("who", "raw", "corrected", "format"),
    [
        ("P1", "P1/dwi", "P1/dwi_den_unr_preproc", "fsl"),
        ("P1", "P1/dwi_preproc", "P1/dwi_preproc_unbiased", "fsl"),
        ("P1", "P1_AP", "P1_AP_proc/P1_AP_TORTOISE_final", "tortoise"),
        ("7", "7/unprocessed/3T/Diffusion/7_3T_DWI_dir95_LR", "7/T1w/Diffusion/data", "fsl"),
        ("sub-1", "sub-1/dwi/sub-1_dwi", "derivatives/x/sub-1/sub-1_desc-preproc_dwi", "fsl"),
        ("sub-1", "sourcedata/1/dwi", "sub-1/sub-1_space-ACPC_desc-preproc_dwi", "qsiprep"),
    ],
)
def test_a_corrected_series_is_preferred(lab, who, raw, corrected, format):
    lab.series(raw)
    suffixes = (".bvals", ".bvecs") if format == "tortoise" else (".bval", ".bvec")
    lab.series(corrected, *suffixes)
    lab.init()
    assert lab.column("dwi") == {who: f"{corrected}.nii.gz"}
    assert lab.column("format") == {who: format}
    assert raw in lab.printed and lab.items_under(Note.CORRECTED) == who


def test_the_longest_run_is_taken_and_sessions_become_rows(lab):
    lab.series("sub-1/ses-a/sub-1_ses-a_run-1_dwi")
    lab.series("sub-1/ses-a/sub-1_ses-a_run-2_dwi", count=9)
    lab.series("sub-1/ses-b/sub-1_ses-b_dwi")
    lab.maps("P2/visit1/dti", "P2/visit2/dti")
    lab.table("1", "P2")
    lab.init()
    assert lab.column("group") == {
        "P2_visit1": "B",
        "P2_visit2": "B",
        "sub-1_ses-a": "A",
        "sub-1_ses-b": "A",
    }
    assert "took sub-1/ses-a/sub-1_ses-a_run-2_dwi" in lab.items_under(Note.CHOSEN)
    assert lab.items_under(Note.SESSIONS) == "P2 (2 rows), sub-1 (2 rows)"


def test_unused_files_and_folders_are_named(lab):
    lab.image("P1/dti_FA")
    lab.image("P2/dwi/dwi", 30)
    lab.maps("P3/dti")
    (lab.root / "P3/dti_V1.nii.gz").write_text("cut short")
    lab.image("P4/fa")
    lab.image("P4/vector", 3)
    lab.image("P4/structural/T1")
    lab.init()
    assert list(lab.rows) == ["P1", "P4"] and lab.items_under(Note.FORMAT) == "P4 (mrtrix)"
    assert lab.items_under(Note.NO_SCAN) == "P2, P3"
    assert lab.items_under(Note.NO_VECTORS) == "P1"
    assert lab.items_under(Note.NO_TABLE) == "P2/dwi/dwi.nii.gz"
    assert "P3/dti_V1.nii.gz" in lab.items_under(Note.UNREADABLE)
    assert lab.items_under(Note.OTHER) == "P4/structural/T1.nii.gz"


@pytest.mark.parametrize(
    ("fa", "md"),
    [
        ("{}_FA", "{}_MD"),
        ("{}/dti_FA", "{}/dti_MD"),
        ("{}/fa", "{}/adc"),
        ("FA/{}_FA", "MD/{}_MD"),
        ("tbss/origdata/{}", "tbss/MD/{}"),
        ("tbss/origdata/{}_dti_FA", "tbss/MD/{}_dti_FA"),
    ],
)
def test_fa_alone_is_taken_with_its_maps(lab, fa, md):
    names = [fa, md]
    if fa.startswith("tbss"):  # add the images that TBSS makes
        names += [fa.replace("origdata", "FA") + "_FA", "tbss/stats/mean_FA"]
    for name in names:
        for who in ("P1", "P2"):
            lab.image(name.format(who))
    lab.init()
    assert lab.column("fa") == {who: f"{fa.format(who)}.nii.gz" for who in ("P1", "P2")}
    assert lab.column("map_md") == {who: f"{md.format(who)}.nii.gz" for who in ("P1", "P2")}
    assert set(lab.column("group").values()) == {"all"}


@pytest.mark.parametrize(
    ("scan", "derived"),
    [
        ("origdata/{}_FA", ["origdata/{}_MD", "origdata/{}_RD", "origdata/{}_AD"]),
        ("FA/{}", ["FA/target", "ENIGMA_DTI_FA", "template_fa"]),
        ("{}_FA", ["MD/{}_FA", "mean_FA"]),
        ("{}/dti_FA", ["{}/reg/warped_FA", "{}/T1_to_FA", "{}/origdata/T1"]),
        ("{}/FA/dti_FA", ["{}/origdata/b0", "{}/FA/dti_L1"]),
    ],
)
def test_images_derived_from_a_scan_are_not_participants(lab, scan, derived):
    for name in (scan, *derived):
        for who in ("JHU1", "protocol"):
            lab.image(name.format(who))
    lab.init()
    assert lab.column("fa") == {who: f"{scan.format(who)}.nii.gz" for who in ("JHU1", "protocol")}


def test_a_group_may_be_called_ad(lab):
    for name in ("AD/P1", "AD/P2", "CN/P3", "CN/P4"):
        lab.image(f"{name}_FA")
    lab.init()
    assert lab.column("group") == {"P1": "AD", "P2": "AD", "P3": "CN", "P4": "CN"}


def test_bids_names_show_structural_scans_masks_and_bundles(lab):
    lab.series("sub-1/ses-a/dwi/sub-1_ses-a_space-ACPC_desc-preproc_dwi")
    expected = {
        "mask": "sub-1/ses-a/dwi/sub-1_ses-a_space-ACPC_desc-brain_mask",
        "t1": "sub-1/anat/sub-1_space-ACPC_desc-preproc_T1w",
        "lesion": "sub-1/anat/sub-1_space-ACPC_label-lesion_roi",
    }
    for stem in (*expected.values(), "sub-1/anat/sub-1_space-MNI152_T2w", "sub-2/sub-2_PDw"):
        lab.image(stem)
    bundle = "sub-1/ses-a/dwi/sub-1_ses-a_space-ACPC_bundle-ArcuateL_streamlines.tck"
    synthetic.save_lines(lab.root / bundle, synthetic.tract(0, 3))
    lab.init()
    row = lab.rows["sub-1_ses-a"]
    assert {column: row[column].removesuffix(".nii.gz") for column in expected} == expected
    assert row["bundle_arcuatel"] == bundle and not {"t2", "pd"} & set(row)


def test_ids_that_look_like_words_of_processing_stay_apart(lab):
    ids = ["AP", "B101", "B102", "DTI_01", "EC_01", "P1_baseline", "P1_follow_up", "PA"]
    lab.maps(*ids)
    lab.init()
    assert list(lab.rows) == ids


def test_groups_are_guessed_from_folders(lab):
    lab.maps("patients/01", "patients/PA_02", "controls/01", "controls/EC_02")
    lab.init()
    assert lab.column("group") == {
        "EC_02": "controls",
        "PA_02": "patients",
        "controls_01": "controls",
        "patients_01": "patients",
    }
    assert lab.items_under(Note.FOLDER_GROUPS) == "controls (2), patients (2)"
    assert lab.items_under(Note.NAMESAKES) == "01 (2 rows)"


@pytest.mark.slow
def test_the_account_of_a_large_cohort_is_short(lab):
    for n in range(1000):
        lab.series(f"sub-{n:04}/sub-{n:04}_dwi")
    lab.table(*range(500, 1500))
    (lab.root / "wmdrift_init.txt").write_text("mine")
    lab.init()
    assert len(lab.printed.splitlines()) < 25 and "wmdrift_init_2.txt" in lab.printed
    assert lab.items_under(Note.RAW).endswith("sub-0006, sub-0007, and 992 more")
    assert "999 as sub-0999" in (lab.root / "wmdrift_init_2.txt").read_text()


def test_bundles_are_found_in_the_folders_of_tractseg_and_pyafq(lab):
    lab.maps("ill/P1/dti", "well/P1/dti", "well/P2/dti")
    lab.series("derivatives/qsiprep/sub-3/dwi/sub-3_space-ACPC_desc-preproc_dwi")
    lab.image("ill/P1/tractseg_output/bundle_segmentations/AF_left")
    afq = "derivatives/afq/sub-3/{}/sub-3_dwi_space-RASMM_algo-AFQ_desc-{}_tractography.trk"
    paths = [
        "ill/P1/tractseg_output/TOM_trackings/AF_left.tck",
        "derivatives/P2_tractseg/FOD_iFOD2_trackings/AF_left.tck",
        afq.format("clean_bundles", "LeftArcuate"),
        afq.format("bundles", "LeftArcuate"),
        afq.format("dwi", "whole"),
        "derivatives/tractseg/P1/TOM_trackings/CST_left.tck",
    ]
    for path in paths:
        (lab.root / path).parent.mkdir(parents=True, exist_ok=True)
        (lab.root / path).touch()
    lab.init()
    assert lab.column("bundle_af_left") == {
        "ill_P1": paths[0], "well_P1": "n/a", "P2": paths[1], "sub-3": "n/a"
    }  # fmt: skip
    assert lab.rows["sub-3"]["bundle_leftarcuate"] == paths[2] and "bundle_whole" not in lab.printed
    assert "bundle_cst_left" not in lab.rows["P2"] and "fit several people" in lab.printed
    assert "AF_left" not in lab.printed and "# af_left: {}" in (lab.root / "study.yaml").read_text()


def test_a_namesake_does_not_separate_a_persons_visits(lab):
    lab.maps("ill/P1/ses-1/dti", "ill/P1/ses-2/dti", "well/P1/ses-1/dti")
    lab.init()
    assert list(lab.column("person").values()) == ["ill_P1", "ill_P1", "well_P1"]
