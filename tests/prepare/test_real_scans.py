"""Test the readers on data that other programs wrote. These tests skip without the public scans."""

import shutil
import subprocess

import numpy as np
import pytest
from synthetic import degrees_between

from wmdrift import InputError
from wmdrift.core import axes
from wmdrift.core.errors import collect_warnings
from wmdrift.io import atlas
from wmdrift.io.series import scan_of
from wmdrift.io.sheets import read_table
from wmdrift.prepare import cohort
from wmdrift.prepare.scan import read_scan

FILES = ("tensor", "fa", "v1")
SERIES = ["canon", "prisma_ortho", "prisma_tilted", "sag", "toshiba", "uih", "vanderbilt", "xa30"]


def read(format, frame=None, **files):
    return read_scan(
        {"files": files, "format": format, "frame": frame, "tensor_fit": "wls", "check_axes": True}
    )


@pytest.mark.slow
def test_no_correct_scan_is_refused_and_absurd_tensors_are_counted(real_data):
    rows = read_table(real_data / "scans/participants.tsv", "participant_id")[1].values()
    scans = {
        row["participant_id"]: {
            column: real_data / "scans" / row[column] for column in FILES if column in row
        }
        | {"format": row["format"], "frame": row.get("frame")}
        for row in rows
    }
    for path in real_data.glob("fa_only/*_FA.nii.gz"):
        md = path.with_name(path.name.replace("FA", "MD"))
        scans[path.name] = {"format": "fsl", "fa": path, "map_md": md}
    for path in (*real_data.glob("dwi/*.nii.gz"), *real_data.glob("multishell/*.nii.gz")):
        scans[path.name] = {"format": "fsl", **scan_of(path)["files"]}
    left_out, warnings = {}, {}
    for who, scan in scans.items():
        with collect_warnings() as warnings[who]:
            maps, record = read(**scan)
        left_out[who] = record["left_out"]
        summary = cohort.summarise(maps, record)
        assert np.nanmax(maps.scalars.get("md", 0)) < 0.02
        assert (summary["pose"], summary["maturity"]) == (None, 1), who
    assert all(left_out[who] for who in ("philips_enh", "sag", "xa30"))
    assert len(warnings) == 26
    assert [who for who in warnings if warnings[who]] == ["ossdbs"]  # it has holes


@pytest.mark.parametrize("name", ["uih", "decubitus", "philips_dwi", "sag", "toshiba"])
def test_a_wrong_frame_is_caught_in_real_scans(real_data, name):
    with pytest.raises(InputError, match=r"'frame' set to .*voxel"):
        read("tortoise", "fsl", tensor=real_data / "scans" / f"{name}_L1_DT.nii.gz")


@pytest.mark.parametrize(
    "name", ["pitch_tensor", "roll_tensor", "yaw_tensor", "axis_tensor", "axis_ants_DT"]
)
@pytest.mark.slow
def test_slice_orientations_agree(real_data, name):
    """The head lay still, so the scanner's coordinates align the scans."""
    folder = real_data / "retest"
    orthogonal = read("fsl", tensor=folder / "ortho_tensor.nii.gz")[0]
    rotated = read("ants" if "ants" in name else "fsl", tensor=folder / f"{name}.nii.gz")[0]
    strong = orthogonal.fa.data > 0.5
    sample = rotated.sample(orthogonal.grid.points()[strong])
    both = sample.scalars["fa"] > 0.5
    assert both.sum() > 2000
    assert np.median(degrees_between(orthogonal.axis[strong][both], sample.axis[both])) < 6


@pytest.mark.skipif(not shutil.which("dwi2tensor"), reason="MRtrix3 is not installed")
@pytest.mark.parametrize("name", SERIES)
@pytest.mark.slow
def test_fits_agree_with_mrtrix(real_data, tmp_path, name):
    files = {
        column: real_data / "dwi" / f"{name}_dwi.{suffix}"
        for column, suffix in (("dwi", "nii.gz"), ("bval", "bval"), ("bvec", "bvec"))
    }
    command = [
        "dwi2tensor",
        "-quiet",
        "-fslgrad",
        files["bvec"],
        files["bval"],
        files["dwi"],
        tmp_path / "dt.mif",
    ]
    subprocess.run(command, check=True)
    ours, theirs = read("fsl", **files)[0], read("mrtrix", tensor=tmp_path / "dt.mif")[0]
    strong = (ours.fa.data > 0.4) & (ours.fa.data < 0.9)
    sample = theirs.sample(ours.grid.points()[strong])
    assert np.degrees(np.nanmedian(axes.angle(ours.axis[strong], sample.axis))) < 1
    assert np.nanmedian(np.abs(ours.fa.data[strong] - sample.scalars["fa"])) < 0.02


def test_the_jhu_atlas_passes_and_its_mirror_does_not(real_data):
    folder = real_data / "atlas"
    files = {
        "fa": folder / "JHU-ICBM-FA-2mm.nii.gz",
        "labels": folder / "JHU-ICBM-labels-2mm.nii.gz",
    }
    for names in ({}, {"names": folder / "JHU-labels.xml"}):
        assert len(atlas.check_atlas(files | names)) == 48
        with pytest.raises(InputError, match="mirrored"):
            atlas.check_atlas(
                files | names | {"labels": next((folder / "mirrored").glob("*.nii*"))}
            )
