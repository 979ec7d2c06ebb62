"""How each program stores tensors and vectors. A new format is one row of `FORMATS`."""

from typing import NamedTuple


class Format(NamedTuple):
    """`order` names the six tensor components; `frame` is the frame of tensors and vectors."""

    order: str
    frame: str


DIAGONAL_FIRST = "xx yy zz xy xz yz"
UPPER_ROWS = "xx xy xz yy yz zz"
LOWER_ROWS = "xx xy yy xz yz zz"  # what NIfTI prescribes for five-dimensional tensor images

FORMATS = {
    "tortoise": Format(DIAGONAL_FIRST, "voxel"),
    "fsl": Format(UPPER_ROWS, "fsl"),
    "mrtrix": Format(DIAGONAL_FIRST, "ras"),
    "ants": Format(LOWER_ROWS, "voxel"),
    "dipy": Format(UPPER_ROWS, "fsl"),
    "dtitk": Format(LOWER_ROWS, "fsl"),
    "afni": Format(LOWER_ROWS, "fsl"),
    "qsiprep": Format(UPPER_ROWS, "voxel"),
}
ALIASES = {"mrtrix3": "mrtrix", "itk": "ants", "dti-tk": "dtitk", "dtifit": "fsl", "bids": "fsl"}
FRAMES = ("voxel", "fsl", "ras", "lps")
