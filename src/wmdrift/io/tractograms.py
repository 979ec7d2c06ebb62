"""Read streamline files into world RAS mm, and write them from that frame."""

import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array
from wmdrift.core.errors import InputError, warn
from wmdrift.core.image import Grid
from wmdrift.core.streamlines import Bundle
from wmdrift.io import formats, storage, vtk, vtk_lines
from wmdrift.io.text import require_file

_MIN_SPAN = 2.0  # mm; a bundle that is smaller is in some other unit


def kind_of(path: Path) -> str:
    """Return a streamline file's format: trk, tck, trx or vtk. A TRX file may be a folder."""
    suffix = formats.STREAMLINE_SUFFIX.search(path.name)
    if path.is_dir() and (path / "header.json").is_file():
        return "trx"
    if not suffix:
        require_file(path)
        raise InputError(f"{path}: is not a .trk, .tck, .trx or .vtk file. Convert it to one.")
    return suffix[1].lower()


def load_bundle(path: Path, vtk_space: str | None = None) -> Bundle:
    """Read a bundle in world RAS mm, without the streamlines that are only one point.

    `vtk_space` (ras or lps) is the frame of a VTK file whose title names none.
    """
    kind = kind_of(path)
    if not (kind == "trx" and path.is_dir()):
        require_file(path, limits.STREAMLINE_BYTES)
        if not path.stat().st_size:
            raise InputError(f"{path}: is empty. Track the bundle again, or leave it out.")
    try:
        if kind == "trx":
            points, ends = _read_trx(path)
        elif kind == "vtk":
            points, ends = _read_vtk(path, vtk_space)
        else:
            points, ends = _read_nibabel(path)
        if ends[0] != 0 or ends[-1] != len(points) or (np.diff(ends) < 0).any():
            raise ValueError("its lines do not match its points")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise many kinds, and all mean the same to a user
        raise InputError(
            f"{path}: cut short, damaged or not a .{kind} file "
            f"({' '.join(str(error).split())[:200]}). Copy or export it again."
        ) from None
    return _checked_bundle(path, Bundle(points.astype(float), ends))


def _checked_bundle(path: Path, bundle: Bundle) -> Bundle:
    """Drop one-point streamlines, and refuse a bundle that is empty, not finite or not in mm."""
    if not len(bundle.points):
        raise InputError(
            f"{path}: is empty, with no streamlines. Track the bundle again, or leave it out."
        )
    if not np.isfinite(bundle.points).all():
        raise InputError(f"{path}: has points that are NaN or infinite. Export it again.")
    lines = [line for line in bundle if len(line) > 1 and (line != line[0]).any()]
    if not lines:
        raise InputError(
            f"{path}: every streamline is only one point, and a line needs two. Track the bundle "
            "again with a minimum length."
        )
    if dropped := len(bundle) - len(lines):
        warn(
            f"{path}: {dropped} of {len(bundle)} streamlines are only one point, and are left out."
        )
        bundle = Bundle.of(lines)
    span = np.ptp(bundle.points, axis=0).max()
    if span > limits.STREAMLINE_SPAN or span < _MIN_SPAN:
        raise InputError(
            f"{path}: the bundle is {span:.3g} mm across, which no tract is. Export it in "
            "millimetres, without stray points."
        )
    return bundle


def _read_nibabel(path: Path) -> tuple[Array, Array]:
    """Return the points (P, 3) in RAS mm and the lines' ends (N + 1,) of a .trk or .tck file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lines = nib.streamlines.load(path, lazy_load=True)
        stated_count = int(lines.header.get("nb_streamlines", lines.header.get("count", 0)))
        bundle = Bundle.of(lines.streamlines)
    if any("vox_to_ras" in str(warning.message) for warning in caught):
        warn(f"{path}: its header gives no position in the world, so voxel mm are taken for RAS.")
    if isinstance(lines, nib.streamlines.TrkFile) and len(bundle) < stated_count:
        raise ValueError(f"it has {len(bundle)} of {stated_count} streamlines")
    return bundle.points, bundle.ends


def _read_trx(path: Path) -> tuple[Array, Array]:
    """Return the points (P, 3) in RAS mm and the lines' ends (N + 1,) of a TRX file or folder.

    The two arrays are read directly, since the format's own library opens files for writing.
    """
    root: Any = path if path.is_dir() else zipfile.Path(path)
    members = {member.name.partition(".")[0]: member for member in root.iterdir()}
    if not json.loads(members["header"].read_bytes())["NB_VERTICES"]:
        return np.empty((0, 3)), np.zeros(1, int)

    def array(name: str) -> Array:
        dtype = np.dtype(members[name].name.rpartition(".")[2]).newbyteorder("<")
        with members[name].open("rb") as stream:
            return np.frombuffer(stream.read(limits.STREAMLINE_BYTES), dtype)

    points = array("positions").reshape(-1, 3)
    ends = array("offsets").astype(np.int64)
    if ends[-1] != len(points):  # some files list only where each line starts
        ends = np.append(ends, len(points))
    return points, ends


def _read_vtk(path: Path, default_space: str | None) -> tuple[Array, Array]:
    """Return the points (P, 3) in RAS mm and the lines' ends (N + 1,) of a VTK file."""
    lines = vtk_lines.parse(path.read_bytes())
    space = lines.space or default_space
    if not space:
        warn(
            f"{path}: does not say whether it is in RAS or LPS, and is read as RAS. Set "
            "'vtk_space' to be sure."
        )
    return lines.points * ([-1, -1, 1] if space == "lps" else 1), lines.ends


def save_bundle(path: Path, bundle: Bundle, grid: Grid | None = None) -> None:
    """Write a bundle in the format that the suffix of `path` names.

    `grid` goes in the headers that need one. By default, it is a grid around the bundle.
    """
    kind = path.suffix[1:]
    grid = grid or Grid.around(bundle.points, 2.0, 4.0)
    if kind == "vtk":
        return vtk.write_lines(path, bundle.points, bundle.ends)
    with storage.atomic(path) as scratch:
        if kind == "trx":
            return _write_trx(scratch, bundle, grid)
        header: dict[str, Any] = {"wmdrift_format": storage.FORMAT_VERSION}
        if kind == "trk":
            header = {
                "voxel_to_rasmm": grid.affine,
                "voxel_sizes": grid.voxel_size,
                "dimensions": grid.shape,
                "voxel_order": "".join(nib.aff2axcodes(grid.affine)),
            }
        lines = nib.streamlines.Tractogram(list(bundle), affine_to_rasmm=np.eye(4))
        nib.streamlines.save(lines, str(scratch), header=header)


def _write_trx(path: Path, bundle: Bundle, grid: Grid) -> None:
    """Write a TRX file, which is a zip archive of a header, the points and the lines' ends."""
    header = {"DIMENSIONS": grid.shape, "VOXEL_TO_RASMM": grid.affine.tolist()}
    sizes = {"NB_VERTICES": len(bundle.points), "NB_STREAMLINES": len(bundle)}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header | sizes))
        archive.writestr("positions.3.float32", bundle.points.astype("<f4").tobytes())
        archive.writestr("offsets.uint64", bundle.ends.astype("<u8").tobytes())
