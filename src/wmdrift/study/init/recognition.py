"""Guess from an image's name and header what kind of scan it is."""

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
_VECTOR_NAMES = ("V1", "v1", "EVEC", "evec", "evecs", "vector", "vec", "ev", "peaks")
_FA_FOLDERS = ("origdata", "FA")
_DIFFUSIVITY_NAMES = {"md": ("MD", "ADC"), "rd": ("RD",), "ad": ("AD", "L1")}
# The usual names of the folders of these measures.
_OTHER_TBSS_MEASURES = ("l2", "l3", "mo", "fw", "mk", "icvf", "isovf", "od", "odi", "ndi")
_AFNI_TENSOR_VOLUMES = ((10,), (20,), (24,))  # a tensor file with so many is taken for AFNI's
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
    """This is a set of files that could be a participant's scan.

    `files` holds paths by column, with the main image first. `guessed` means that no name tells the
    format. A series has a number of `volumes`, and the b-values of the `shells` that a tensor is
    fitted to.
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
        """Whether the name says that the scan is in a standard space, such as MNI's."""
        name = bids.Name.of(self.main)
        if name.entities.get("sub"):
            return name.in_standard_space
        return bool(_STANDARD.search(self.main.name))

    @property
    def other_model(self) -> bool:
        """Whether this is the FA or tensor of a fit with kurtosis or free water."""
        pipeline = [name for name in self.main.parts[:-1] if name.startswith("qsirecon")]
        return not self.volumes and any(map(_OTHER_MODEL.search, [self.main.name, *pipeline]))

    @property
    def rotated(self) -> bool:
        """Whether the b-vectors are those that eddy rotated."""
        return "bvec" in self.files and self.files["bvec"].suffix == ".eddy_rotated_bvecs"

    @property
    def correction(self) -> int:
        """How surely a series is corrected, from 0 if nothing says so to 4.

        1 stands for a table named `bvals`, as HCP's is, 2 for a name that says so, 3 for eddy's
        rotated vectors, and 4 for a pipeline's final result.
        """
        signs = (
            self.files.get("bval") == self.main.with_name("bvals"),
            says_corrected(self.main.name),
            self.rotated,
            _FINAL.search(self.main.as_posix()),
        )
        return max(
            (level for level, sign in enumerate(signs, 1) if sign and self.volumes), default=0
        )


def preference_key(scan: Candidate, root: Path, people_with_shells: int) -> tuple[int, ...]:
    """Return the key that sorts one participant's scans, best first.

    `people_with_shells` counts the participants who have a series with this scan's shells.
    """
    folder = scan.main.parent.relative_to(root)
    return (
        "sourcedata" in folder.parts or any(map(identity.STALE.fullmatch, folder.parts)),
        scan.in_standard_space,
        scan.other_model,
        scan.fa_alone,
        "tensor" not in scan.files,
        "dwi" in scan.files,
        -scan.correction,
        not formats.is_qsiprep(scan.main),
        not says_corrected(folder.as_posix()) and "derivatives" not in folder.parts,
        signal_part(scan.main) != "mag",
        # MD and FA depend on b, so everyone should have the same shells.
        -people_with_shells if scan.shells else 0,
        max(scan.shells, default=0) > dwi.MAX_B,
        -scan.volumes,
        # Each step of correction adds a word to the name.
        -scan.main.name.count("_") if says_corrected(scan.main.name) else 0,
    )


def says_corrected(name: str) -> bool:
    """Say whether a name has a word for correction, such as eddy or preproc."""
    return bool(_CORRECTED.search(name))


def signal_part(path: Path) -> str:
    """Return which part of the complex signal a series holds, such as mag or phase."""
    ending = _PART.search(formats.IMAGE_SUFFIX.sub("", path.name))
    return bids.Name.of(path).entities.get("part", ending[1].lower() if ending else "mag")


def recognise(path: Path) -> Candidate | Note:
    """Return the scan that an image is, or the note that says why it is none.

    The output of eddy may still lack `bval`.
    """
    stem = formats.IMAGE_SUFFIX.sub("", path.name)
    header = images.open_image(path)
    if _TENSOR.search(stem) and header.volumes == (6,):
        written_by = _tensor_format(header)
        return Candidate(
            {"tensor": path}, written_by, guessed=written_by != formats.format_from_name(path)
        )
    gradients = formats.gradients_beside(path)
    could_be_series = len(header.volumes) == 1 and header.volumes > (6,)
    if could_be_series and (gradients or header.gradients is not None):
        if signal_part(path) not in ("mag", "real"):
            return Note.PART
        files = {"dwi": path, **gradients}
        shells = _fitted_shells(header, gradients)
        return Candidate(
            files, formats.series_format(files), volumes=header.volumes[0], shells=shells
        )
    if _TENSOR.search(stem) and header.volumes in _AFNI_TENSOR_VOLUMES:
        return Candidate({"tensor": path}, "afni", guessed=True)
    if header.volumes in ((), (1,)) and (scan := _fa_candidate(path, stem)):
        return scan
    if gradients:
        return Note.SHORT
    return Note.NO_TABLE if could_be_series and not _NO_SERIES.search(stem) else Note.OTHER


def _fitted_shells(header: Header, table: dict[str, Path]) -> tuple[int, ...]:
    """Return the b-values, to the nearest 100, that a tensor is fitted to, or () if unreadable."""
    with suppress(InputError):
        bmatrix = read_gradients(header, table.get("bval"), table.get("bvec")).bmatrix
        fitted = protocol.of_series(bmatrix[dwi.tensor_volumes(bmatrix)])
        return tuple(int(round(value, -2)) for value in fitted["shells"])
    return ()


def _fa_candidate(fa: Path, stem: str) -> Candidate | None:
    """Return an FA image with its vectors and further maps, or None if it is no scan's FA."""
    for name in _VECTOR_NAMES if _FA.search(stem) else ():
        vectors = fa.with_name(_FA.sub(name, stem) + fa.name[len(stem) :])
        if vectors.is_file():
            images.open_image(vectors)
            named_format = formats.format_from_name(vectors)
            likely_format = "mrtrix" if name in ("vector", "peaks") else "fsl"
            files = {"fa": fa, "v1": vectors, **_further_maps(fa, stem)}
            return Candidate(files, named_format or likely_format, guessed=not named_format)
    if not (_FA.search(stem) or _holds_unnamed_fa(fa.parent)) or _DERIVED.search(stem):
        return None
    return None if _is_further_map(fa) else Candidate({"fa": fa, **_further_maps(fa, stem)}, "fsl")


def _is_further_map(path: Path) -> bool:
    """Say whether an image is another measure, kept for TBSS in its own folder under FA's name."""
    fa_folders = (
        ("", *_FA_FOLDERS)
        if _folder_measure(path.parent.name) in (*_DIFFUSIVITY_NAMES, *_OTHER_TBSS_MEASURES)
        else ("origdata",)
    )
    fa_paths = (path.parent.parent / folder / path.name for folder in fa_folders)
    return path.parent.name not in _FA_FOLDERS and any(map(Path.is_file, fa_paths))


def _folder_measure(folder: str) -> str:
    """Return the name of the measure that a folder holds, such as md for ADC/."""
    diffusivities = (
        measure for measure, names in _DIFFUSIVITY_NAMES.items() if folder.upper() in names
    )
    return next(diffusivities, re.sub(r"\W", "_", column_key(folder)))


@cache
def _folders_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir())


@cache
def _holds_unnamed_fa(folder: Path) -> bool:
    """Say whether a folder holds everyone's FA, under names that do not say so."""
    stems = (formats.IMAGE_SUFFIX.sub("", path.name) for path in folder.iterdir())
    return folder.name in _FA_FOLDERS and not any(map(_FA.search, stems))


def _further_maps(fa: Path, stem: str) -> dict[str, Path]:
    """Return the maps that lie beside FA, or under its name in a folder such as TBSS's MD/."""
    maps: dict[str, Path] = {}
    base_folder = fa.parent.parent if fa.parent.name in _FA_FOLDERS else fa.parent
    stems = (stem, re.sub(r"dti_(?=fa)", "", stem))  # DSI Studio has dti_fa beside md
    for measure, names in _DIFFUSIVITY_NAMES.items():
        for name, fa_stem in product((*names, *map(str.lower, names)), stems):
            renamed = _FA.sub(name, fa_stem) + fa.name[len(stem) :]
            places = fa.with_name(renamed), base_folder / name / renamed
            if path := next((place for place in places if place != fa and place.is_file()), None):
                maps.setdefault(f"map_{measure}", path)
    for path in (folder / fa.name for folder in _folders_in(base_folder) if folder != fa.parent):
        measure = _folder_measure(path.parent.name)
        is_measure = measure not in RESERVED and not identity.STALE.fullmatch(measure)
        if is_measure and path.is_file() and _is_further_map(path):
            maps.setdefault(f"map_{measure}", path)
    return maps


def _tensor_format(header: Header) -> str:
    """Return the format of an image of six tensor components.

    The order of the components is inferred from the tensors themselves, and the program from that
    order and the file's name.
    """
    tensors = images.read_image(header).data.reshape(-1, 6)
    shares = plausibility.order_shares(tensors[np.nan_to_num(tensors).any(axis=1)])
    order = max(shares, key=shares.__getitem__)
    named_format = formats.format_from_name(header.path)
    if named_format and (formats.FORMATS[named_format].order == order or named_format == "dipy"):
        return named_format
    if order == formats.DIAGONAL_FIRST:
        in_microns = np.mean(tensors[:, 0] > 1) > 0.5 * np.mean(tensors[:, 0] > 0)
        return "tortoise" if in_microns else "mrtrix"
    if order == formats.LOWER_ROWS:
        return "ants" if len(header.shape) == 5 else "afni"
    return "fsl"
