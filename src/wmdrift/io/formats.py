"""How each program stores tensors and vectors. A new format is one row of `FORMATS`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from wmdrift.io import bids


class Format(NamedTuple):
    """`order` names the six tensor components; `frame` is the frame of tensors and vectors.

    `naming` matches the tensor and vector file names that only this program gives.
    """

    order: str
    frame: str
    naming: str | None = None


DIAGONAL_FIRST = "xx yy zz xy xz yz"
UPPER_ROWS = "xx xy xz yy yz zz"
LOWER_ROWS = "xx xy yy xz yz zz"  # what NIfTI prescribes for five-dimensional tensor images

FORMATS = {
    "tortoise": Format(DIAGONAL_FIRST, "voxel", r"_[LNR]T?\d_DT(_EVEC)?\.nii"),
    "fsl": Format(UPPER_ROWS, "fsl", r"_(V1|tensor)\.nii"),
    "mrtrix": Format(DIAGONAL_FIRST, "ras", r"\.mi[fh](\.gz)?$"),
    "ants": Format(LOWER_ROWS, "voxel"),
    "dipy": Format(UPPER_ROWS, "fsl", r"(^|_)(tensors|evecs)\.nii"),
    "dtitk": Format(LOWER_ROWS, "fsl", r"_dtitk\.nii"),
    "afni": Format(LOWER_ROWS, "fsl"),
    "qsiprep": Format(UPPER_ROWS, "voxel"),
}
ALIASES = {"mrtrix3": "mrtrix", "itk": "ants", "dti-tk": "dtitk", "dtifit": "fsl", "bids": "fsl"}
FRAMES = ("voxel", "fsl", "ras", "lps")
IMAGE_SUFFIX = re.compile(r"\.(nii(\.gz)?|mif(\.gz)?|mih|hdr)$", re.IGNORECASE)
TABLE_SUFFIX = re.compile(r"\.[ct]sv(\.gz)?$", re.IGNORECASE)
STREAMLINE_SUFFIX = re.compile(r"\.(trk|tck|trx|vtk)(\.gz)?[/\\]?$", re.IGNORECASE)


def named_by(path: Path) -> str | None:
    """Return the format that a tensor or vector file's name implies."""
    naming = ((name, row.naming) for name, row in FORMATS.items())
    return next((name for name, rule in naming if rule and re.search(rule, path.name)), None)


def is_qsiprep(dwi: Path) -> bool:
    name = bids.Name.of(dwi)
    return name.space in ("ACPC", "T1w") and (name.entities.get("desc"), name.suffix) == (
        "preproc",
        "dwi",
    )


def series_format(files: Mapping[str, Path], said: str | None = None) -> str:
    """Return the format whose frame a series' bvec file is in: FSL's, but for two programs."""
    dwi, bvec = files["dwi"], files.get("bvec", Path())
    if said == "qsiprep" or (not said and is_qsiprep(dwi)):
        return "qsiprep"
    if bvec.suffix not in (".bvecs", ".bmtxt"):
        return "fsl"
    told = "_TORTOISE_final" in dwi.name or bvec.with_suffix(".bmtxt").is_file()
    return "tortoise" if said == "tortoise" or (not said and told) else "fsl"


def gradients_beside(dwi: Path) -> dict[str, Path]:
    """Return the gradient table that shares a series' name, or that it inherits in BIDS.

    Vectors that eddy has rotated lead, and then tables that fix their frame.
    """
    stem = IMAGE_SUFFIX.sub("", dwi.name)
    rotated = [f"{name}.eddy_rotated_bvecs" for name in (stem, dwi.name)]
    for names in (
        *({"bvec": name, "bval": f"{stem}.{end}"} for name in rotated for end in ("bval", "bvals")),
        {"bvec": f"{stem}.b"},
        {"bvec": f"{stem}.bvec", "bval": f"{stem}.bval"},
        {"bvec": f"{stem}.bmtxt"},
        {"bvec": f"{stem}.bvecs", "bval": f"{stem}.bvals"},
        *({"bvec": name} for name in rotated),
        {"bvec": "bvecs", "bval": "bvals"} if stem == "data" else {},
    ):
        files = {column: dwi.parent / name for column, name in names.items()}
        if files and all(path.is_file() for path in files.values()):
            return files
    inherited = {column: bids.inherited(dwi, f".{column}") for column in ("bvec", "bval")}
    found = {column: path for column, path in inherited.items() if path}
    return found if len(found) == 2 else {}
