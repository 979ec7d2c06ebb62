"""Guessing from an image's name and header what kind of scan it is."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from wmdrift.core.errors import InputError
from wmdrift.core.measures import RESERVED
from wmdrift.core.names import column_key
from wmdrift.io import bids, formats, images
from wmdrift.io.gradients import read_gradients
from wmdrift.io.header import Header
from wmdrift.prepare import dwi, plausibility, protocol
from wmdrift.study.init import identity
from wmdrift.study.init.account import Note

_TENSOR = re.compile(r"(^|[_.-])(([LNR]T?\d_)?DT|DTI|tensors?|dtitk)$|param-tensor", re.IGNORECASE)
_FA = re.compile(
    r"(?:^|(?<=[_.-]))fa(?=$|_dwi|_mdp|_[a-z]*scalar$)|^fa(?=[_-]\D*\d)", re.IGNORECASE
)
_VECTORS = ("V1", "v1", "EVEC", "evec", "evecs", "vector", "vec", "ev", "peaks")
_FLAT = ("origdata", "FA")
_MAPS = {"md": ("MD", "ADC"), "rd": ("RD",), "ad": ("AD", "L1")}
_FURTHER = (
    "l2",
    "l3",
    "mo",
    "fw",
    "mk",
    "icvf",
    "isovf",
    "od",
    "odi",
    "ndi",
)  # TBSS's usual folders
_PART = re.compile(r"_(ph|phase|real|imag|imaginary)$", re.IGNORECASE)  # as dcm2niix names them
_STANDARD = re.compile(r"(^|[_./-])(MNI(152)?|std|standard|warped|qsdr)[_.-]", re.IGNORECASE)
_OTHER_MODEL = re.compile(r"dki|kurtosis|fwdti|[_-]fwe?[_-]", re.IGNORECASE)
_DERIVED = re.compile(  # of an image that is no one's own FA, whatever else its name says
    r"^(mean|all)_FA|FA_(mask|to_|skel)|_to_FA|(^|[_.-])col(ou?r)?_?FA|^JHU-ICBM|FMRIB58|ENIGMA_DTI|"
    r"atlas|template|^target|[_.-](MD|RD|L[123]|MO|S0|mask)$",
    re.IGNORECASE,
)
_NO_SERIES = re.compile(r"\.eddy_|bold|fmri|asl$|_epi$|evecs?$|peaks$|fod|samples$", re.IGNORECASE)
_CORRECTED = re.compile(
    r"(^|[_./-])(eddy|preproc(essed)?|(?<!bias.)corr(ected)?|unwarped)($|[_./-])|_ecc?($|_)",
    re.IGNORECASE,
)
_FINAL = re.compile(r"_TORTOISE_final\.|_desc-preproc_|T1w/Diffusion/data\.", re.IGNORECASE)


@dataclass(frozen=True)
class Candidate:
    """`files` holds paths by column. `guessed` means that no name tells the format.

    A series has a number of `volumes`, and the b-values of the `shells` that a tensor is fitted to.
    """

    files: dict[str, Path]
    format: str
    guessed: bool = False
    volumes: int = 0
    shells: tuple[int, ...] = ()

    @property
    def main(self) -> Path:
        return next(iter(self.files.values()))

    @property
    def fa_alone(self) -> bool:
        return "fa" in self.files and "v1" not in self.files

    @property
    def in_standard_space(self) -> bool:
        name = bids.Name.of(self.main)
        return (
            name.in_standard_space
            if name.entities.get("sub")
            else bool(_STANDARD.search(self.main.name))
        )

    @property
    def other_model(self) -> bool:
        """Whether it is the FA or tensor of a fit with kurtosis or free water, which differ."""
        pipeline = [name for name in self.main.parts[:-1] if name.startswith("qsirecon")]
        return not self.volumes and any(map(_OTHER_MODEL.search, [self.main.name, *pipeline]))

    @property
    def rotated(self) -> bool:
        return "bvec" in self.files and self.files["bvec"].suffix == ".eddy_rotated_bvecs"

    @property
    def correction(self) -> int:
        """How surely a series is corrected: 0 if nothing says so, 4 for a pipeline's result."""
        signs = (
            self.files.get("bval") == self.main.with_name("bvals"),
            says_corrected(self.main.name),
            self.rotated,
            _FINAL.search(self.main.as_posix()),
        )
        return max((n for n, sign in enumerate(signs, 1) if sign and self.volumes), default=0)


def preference(one: Candidate, root: Path, sharing: int) -> tuple[int, ...]:
    """Order one person's scans, best first. `sharing` counts the people who have its shells."""
    folder = one.main.parent.relative_to(root)
    return (
        "sourcedata" in folder.parts or any(map(identity.STALE.fullmatch, folder.parts)),
        one.in_standard_space,
        one.other_model,
        one.fa_alone,
        "tensor" not in one.files,
        "dwi" in one.files,
        -one.correction,
        not formats.is_qsiprep(one.main),
        not says_corrected(folder.as_posix()) and "derivatives" not in folder.parts,
        part(one.main) != "mag",
        -sharing if one.shells else 0,  # MD and FA depend on b, so everyone should have the same
        max(one.shells, default=0) > dwi.MAX_B,
        -one.volumes,
        -one.main.name.count("_") * says_corrected(one.main.name),  # each step adds a word
    )


def says_corrected(name: str) -> bool:
    return bool(_CORRECTED.search(name))


def part(path: Path) -> str:
    """Return which part of the complex signal a series holds, such as mag or phase."""
    ending = _PART.search(formats.IMAGE_SUFFIX.sub("", path.name))
    return bids.Name.of(path).entities.get("part", ending[1].lower() if ending else "mag")


def recognise(path: Path) -> Candidate | Note:
    """Return the scan that an image is, or why it is none. eddy's output may still lack `bval`."""
    stem, header = formats.IMAGE_SUFFIX.sub("", path.name), images.open_image(path)
    if _TENSOR.search(stem) and header.volumes == (6,):
        written_by = _tensor_format(header)
        return Candidate({"tensor": path}, written_by, written_by != formats.named_by(path))
    gradients = formats.gradients_beside(path)
    many = len(header.volumes) == 1 and header.volumes > (6,)
    if many and (gradients or header.gradients is not None):
        if part(path) not in ("mag", "real"):
            return Note.PART
        files, shells = {"dwi": path, **gradients}, _fitted_shells(header, gradients)
        return Candidate(files, formats.series_format(files), False, header.volumes[0], shells)
    if _TENSOR.search(stem) and header.volumes in ((10,), (20,), (24,)):
        return Candidate({"tensor": path}, "afni", guessed=True)
    if header.volumes in ((), (1,)) and (scan := _as_fa(path, stem)):
        return scan
    if gradients:
        return Note.SHORT
    return Note.NO_TABLE if many and not _NO_SERIES.search(stem) else Note.OTHER


def _fitted_shells(header: Header, table: dict[str, Path]) -> tuple[int, ...]:
    with suppress(InputError):
        bmatrix = read_gradients(header, table.get("bval"), table.get("bvec")).bmatrix
        fitted = protocol.of_series(bmatrix[dwi.tensor_volumes(bmatrix)])
        return tuple(int(round(value, -2)) for value in fitted["shells"])
    return ()


def _as_fa(fa: Path, stem: str) -> Candidate | None:
    for name in _VECTORS if _FA.search(stem) else ():
        vectors = fa.with_name(_FA.sub(name, stem) + fa.name[len(stem) :])
        if vectors.is_file():
            images.open_image(vectors)
            named, guess = formats.named_by(vectors), name in ("vector", "peaks")
            written_by = named or ("mrtrix" if guess else "fsl")
            return Candidate(
                {"fa": fa, "v1": vectors, **_further_maps(fa, stem)}, written_by, not named
            )
    if not (_FA.search(stem) or _is_flat(fa.parent)) or _DERIVED.search(stem):
        return None
    return None if _is_further_map(fa) else Candidate({"fa": fa, **_further_maps(fa, stem)}, "fsl")


def _is_further_map(path: Path) -> bool:
    """Tell a measure that is kept for TBSS under the name of the FA, in a folder of its own."""
    homes = ("", *_FLAT) if _measure(path.parent.name) in (*_MAPS, *_FURTHER) else ("origdata",)
    twins = (path.parent.parent / home / path.name for home in homes)
    return path.parent.name not in _FLAT and any(map(Path.is_file, twins))


def _measure(folder: str) -> str:
    usual = (measure for measure, names in _MAPS.items() if folder.upper() in names)
    return next(usual, re.sub(r"\W", "_", column_key(folder)))


@cache
def _folders_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir())


@cache
def _is_flat(folder: Path) -> bool:
    """Say whether a folder holds everyone's FA, under names that do not say so."""
    stems = (formats.IMAGE_SUFFIX.sub("", path.name) for path in folder.iterdir())
    return folder.name in _FLAT and not any(map(_FA.search, stems))


def _further_maps(fa: Path, stem: str) -> dict[str, Path]:
    """Return the maps that lie beside FA, or under its name in a folder such as TBSS's MD/."""
    found: dict[str, Path] = {}
    above = fa.parent.parent if fa.parent.name in _FLAT else fa.parent
    stems = (stem, re.sub(r"dti_(?=fa)", "", stem))  # DSI Studio has dti_fa beside md
    for measure, names in _MAPS.items():
        for name, own in product((*names, *map(str.lower, names)), stems):
            renamed = _FA.sub(name, own) + fa.name[len(stem) :]
            places = fa.with_name(renamed), above / name / renamed
            if path := next((p for p in places if p != fa and p.is_file()), None):
                found.setdefault(f"map_{measure}", path)
    for path in (folder / fa.name for folder in _folders_in(above) if folder != fa.parent):
        measure = _measure(path.parent.name)
        is_measure = measure not in RESERVED and not identity.STALE.fullmatch(measure)
        if is_measure and path.is_file() and _is_further_map(path):
            found.setdefault(f"map_{measure}", path)
    return found


def _tensor_format(header: Header) -> str:
    """Tell the order from the tensors themselves, and the program from the order and the name."""
    stored = images.read_image(header).data.reshape(-1, 6)
    shares = plausibility.order_shares(stored[np.nan_to_num(stored).any(axis=1)])
    order, named = max(shares, key=shares.__getitem__), formats.named_by(header.path)
    if named and (formats.FORMATS[named].order == order or named == "dipy"):
        return named
    if order == formats.DIAGONAL_FIRST:
        in_microns = np.mean(stored[:, 0] > 1) > 0.5 * np.mean(stored[:, 0] > 0)
        return "tortoise" if in_microns else "mrtrix"
    if order == formats.LOWER_ROWS:
        return "ants" if len(header.shape) == 5 else "afni"
    return "fsl"
