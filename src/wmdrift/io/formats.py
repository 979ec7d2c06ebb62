"""Describe how each program stores tensors and vectors. A new format is one row of `FORMATS`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from wmdrift.io import bids


class Format(NamedTuple):
    """A format says how one program stores tensors and vectors.

    `order` names the six tensor components, and `frame` is the frame of tensors and vectors.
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


def format_from_name(path: Path) -> str | None:
    """Return the format that a tensor or vector file's name implies."""
    for name, file_format in FORMATS.items():
        if file_format.naming and re.search(file_format.naming, path.name):
            return name
    return None


def is_qsiprep(dwi: Path) -> bool:
    """Say whether a series is named as QSIPrep names its preprocessed output."""
    name = bids.Name.of(dwi)
    is_preprocessed_dwi = name.entities.get("desc") == "preproc" and name.suffix == "dwi"
    return name.space in ("ACPC", "T1w") and is_preprocessed_dwi


def series_format(files: Mapping[str, Path], declared: str | None = None) -> str:
    """Return the format whose frame a series' bvec file is in: fsl, qsiprep or tortoise.

    `declared` is the format that the user gave. Without it, the files' names decide.
    """
    dwi, bvec = files["dwi"], files.get("bvec", Path())
    if declared == "qsiprep" or (not declared and is_qsiprep(dwi)):
        return "qsiprep"
    if bvec.suffix not in (".bvecs", ".bmtxt"):
        return "fsl"
    looks_like_tortoise = "_TORTOISE_final" in dwi.name or bvec.with_suffix(".bmtxt").is_file()
    return "tortoise" if declared == "tortoise" or (not declared and looks_like_tortoise) else "fsl"


def gradients_beside(dwi: Path) -> dict[str, Path]:
    """Return the gradient files that share a series' name, or that it inherits in BIDS.

    The keys are the columns `bvec` and `bval`, and the result is empty if there is no table.
    Vectors that eddy has rotated are preferred, and then tables that fix their own frame.
    """
    stem = IMAGE_SUFFIX.sub("", dwi.name)
    rotated = [f"{name}.eddy_rotated_bvecs" for name in (stem, dwi.name)]
    candidates = [
        {"bvec": name, "bval": f"{stem}.{end}"} for name in rotated for end in ("bval", "bvals")
    ]
    candidates += [
        {"bvec": f"{stem}.b"},
        {"bvec": f"{stem}.bvec", "bval": f"{stem}.bval"},
        {"bvec": f"{stem}.bmtxt"},
        {"bvec": f"{stem}.bvecs", "bval": f"{stem}.bvals"},
        *({"bvec": name} for name in rotated),
    ]
    if stem == "data":  # as FSL and the Human Connectome Project name a series
        candidates.append({"bvec": "bvecs", "bval": "bvals"})
    for names in candidates:
        files = {column: dwi.parent / name for column, name in names.items()}
        if all(path.is_file() for path in files.values()):
            return files
    inherited = {column: bids.inherited(dwi, f".{column}") for column in ("bvec", "bval")}
    existing = {column: path for column, path in inherited.items() if path}
    return existing if len(existing) == 2 else {}
