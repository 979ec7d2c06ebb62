"""These tests read streamline files that other libraries, or the tests themselves, wrote."""

import json
import zipfile

import nibabel as nib
import numpy as np
import pytest
from synthetic import grid, save_lines, tract

from wmdrift import InputError
from wmdrift.core.errors import InputWarning
from wmdrift.core.streamlines import Bundle
from wmdrift.io.tractograms import load_bundle, save_bundle

LINES = [line[: 10 + 3 * n] for n, line in enumerate(tract(0, 5))]
POINTS = np.concatenate(LINES)
ENDS = np.cumsum([0, *map(len, LINES)])


def assert_holds_lines(bundle, tolerance=1e-4):
    np.testing.assert_array_equal(bundle.ends, ENDS)
    np.testing.assert_allclose(bundle.points, POINTS, atol=tolerance)


@pytest.mark.parametrize("kind", ["RAS", "LPS", "PSL", "oblique"])
def test_trk_is_read_in_the_world_whatever_its_grid(tmp_path, kind):
    affine = grid(kind)[1]
    header = {"voxel_to_rasmm": affine, "voxel_sizes": (2, 2, 2), "dimensions": (1, 1, 1)}
    header["voxel_order"] = "".join(nib.aff2axcodes(affine))
    lines = nib.streamlines.Tractogram(LINES, affine_to_rasmm=np.eye(4))
    nib.streamlines.save(lines, str(tmp_path / "a.trk"), header=header)
    assert_holds_lines(load_bundle(tmp_path / "a.trk"))


@pytest.mark.parametrize("packing", ["stored", "deflated", "folder"])
@pytest.mark.parametrize("has_last_end", [True, False])
def test_trx_is_read_from_a_zip_or_a_folder(tmp_path, packing, has_last_end):
    offsets = ENDS if has_last_end else ENDS[:-1]
    members = {
        "header.json": json.dumps({"NB_VERTICES": len(POINTS), "NB_STREAMLINES": 5}).encode(),
        "positions.3.float16": POINTS.astype("<f2").tobytes(),
        "offsets.uint32": offsets.astype("<u4").tobytes(),
    }
    path = tmp_path / "a.trx"
    if packing == "folder":
        path.mkdir()
        for name, content in members.items():
            (path / name).write_bytes(content)
    else:
        with zipfile.ZipFile(path, "w", getattr(zipfile, f"ZIP_{packing.upper()}")) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    assert_holds_lines(load_bundle(path), 0.02)


def vtk(title, points, binary, modern):
    """Return a VTK file of the lines, with its points shuffled. `modern` means version 5.1."""

    def block(heading, values, dtype):
        text = " ".join(map(str, np.ravel(values))).encode()
        return (
            f"{heading}\n".encode() + (values.astype(dtype).tobytes() if binary else text) + b"\n"
        )

    preamble = f"# vtk DataFile Version {5.1 if modern else 3.0}\n{title}\n"
    preamble += f"{'BINARY' if binary else 'ASCII'}\nDATASET POLYDATA\nPOINTS {len(points)} double"
    order = np.random.default_rng(0).permutation(len(points))
    index = np.argsort(order)
    raw = block(preamble, points[order], ">f8")
    if modern:
        raw += b"METADATA\nINFORMATION 0\n\n"
        raw += block(f"LINES 6 {len(index)}\nOFFSETS vtktypeint64", ENDS, ">i8")
        raw += block("CONNECTIVITY vtktypeint64", index, ">i8")
    else:
        cells = np.insert(index, ENDS[:-1], np.diff(ENDS))
        raw += block(f"LINES 5 {len(cells)}", cells, ">i4")
    return raw + block("CELL_DATA 5\nSCALARS fa float\nLOOKUP_TABLE default", np.ones(5), ">f4")


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("modern", [True, False])
def test_vtk_follows_its_title_and_else_the_setting(tmp_path, binary, modern):
    path = tmp_path / "a.vtk"
    lps_points = POINTS * [-1, -1, 1]
    path.write_bytes(vtk("3D Slicer output. SPACE=LPS", lps_points, binary, modern))
    assert_holds_lines(load_bundle(path, "ras"))
    path.write_bytes(vtk("vtk output", lps_points, binary, modern))
    assert_holds_lines(load_bundle(path, "lps"))
    path.write_bytes(vtk("vtk output", POINTS, binary, modern))
    with pytest.warns(InputWarning, match="read as RAS"):
        assert_holds_lines(load_bundle(path))


@pytest.mark.parametrize("kind", ["trk", "tck", "trx", "vtk"])
def test_written_files_are_read_back_and_truncated_ones_are_refused(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    save_bundle(path, Bundle.of(LINES))
    assert_holds_lines(load_bundle(path))
    if kind != "vtk":
        load_tractogram = pytest.importorskip("dipy.io.streamline").load_tractogram
        reference = nib.Nifti1Image(np.zeros((2, 2, 2)), np.eye(4)) if kind == "tck" else "same"
        assert_holds_lines(
            Bundle.of(load_tractogram(str(path), reference, bbox_valid_check=False).streamlines)
        )
    content = path.read_bytes()
    for size in (0, 30, len(content) - 4 - 12 * len(LINES[-1])):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=r"a\.\w+: (is empty|cut short)"):
            load_bundle(path)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "no streamlines"),
        ([line[:1] for line in LINES], "only one point"),
        ([line / 1000 for line in LINES], "millimetres"),
        ([line * 1000 for line in LINES], "millimetres"),
    ],
)
def test_bundles_without_lines_or_in_other_units_are_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        load_bundle(save_lines(tmp_path / "a.tck", lines))


def test_one_point_lines_are_left_out_with_a_warning(tmp_path):
    lines = [POINTS[:1], *LINES, POINTS[[0, 0]]]
    with pytest.warns(InputWarning, match="2 of 7"):
        assert_holds_lines(load_bundle(save_lines(tmp_path / "a.trk", lines)))
