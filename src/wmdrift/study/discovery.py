"""Finding scans in a folder, and guessing from their names and headers what they are."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wmdrift.errors import InputError, warn
from wmdrift.readers import formats, images, plausibility
from wmdrift.readers.header import Header

_TENSOR = re.compile(r"(^|[_.-])(([LNR]T?\d_)?DT|DTI|tensors?|dtitk)$|param-tensor", re.IGNORECASE)
_FA = re.compile(r"(?:^|(?<=[_.-]))fa(?=$|_dwimap|_mdp|_dwi)", re.IGNORECASE)
_VECTORS = ("V1", "v1", "EVEC", "evec", "evecs", "vector", "vec", "ev", "peaks")
_BIDS = re.compile(r"(?:^|[_/])(sub-[^\W_][^_/.]*)(?:[_/](ses-[^_/.]+))?")
_ROLE = re.compile(
    r"(^|[_.-])(([LNR]T?\d_)?DT|dti(fit)?|tensors?|dtitk|fa|dwi|data)$", re.IGNORECASE
)
_GENERIC = {"dwi", "dti", "dtifit", "diffusion", "t1w", "derivatives", "scans", "data", "subjects"}


@dataclass(frozen=True)
class Found:
    """`files` holds paths by column."""

    who: str
    files: dict[str, Path]
    format: str

    @property
    def main(self) -> Path:
        return next(iter(self.files.values()))


def find_scans(folder: Path) -> list[Found]:
    """Return one scan for each participant: a tensor, or else FA with V1, or else a raw series."""
    candidates = [one for path in _images(folder) if (one := _classify(path, folder))]
    best: dict[tuple[str, ...], list[Found]] = {}
    for one in sorted(candidates, key=_preference):
        place = [] if _BIDS.match(one.who) else _folders(one.main, folder)
        best.setdefault((*place, one.who), []).append(one)
    for first, *others in best.values():
        if rivals := [one.main.name for one in others if one.files.keys() == first.files.keys()]:
            warn(f"{first.main} was chosen over {', '.join(rivals)}. Change the sheet if need be.")
    chosen = [group[0] for group in best.values()]
    names = _distinct([[*_folders(one.main, folder), one.who] for one in chosen])
    found = [Found(name, one.files, one.format) for name, one in zip(names, chosen, strict=True)]
    return sorted(found, key=lambda one: one.who)


def _preference(one: Found) -> tuple[bool, ...]:
    return "tensor" not in one.files, "dwi" in one.files, not formats.is_qsiprep(one.main)


def _images(folder: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if os.path.realpath(parent) in seen or {".wmdrift", ".snakemake"} & set(folders):
            folders.clear()  # a loop of links, or a study's results
            continue
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        named = (name for name in sorted(files) if not name.startswith("."))
        yield from (Path(parent, name) for name in named if formats.IMAGE_SUFFIX.search(name))


def _classify(path: Path, folder: Path) -> Found | None:
    stem = formats.IMAGE_SUFFIX.sub("", path.name)
    suffix = path.name[len(stem) :]
    who = _ROLE.sub("", stem)
    if not who.casefold().endswith("dwi") or path.with_name(who + suffix).exists():
        who = _ROLE.sub("", who)  # as in x_dti_FA, or x_dwi_FA beside its series
    if bids := list(_BIDS.finditer(path.relative_to(folder).as_posix())):
        who = "_".join(filter(None, max(bids, key=lambda match: len(match[0])).groups()))
    try:
        header, gradients = images.open_image(path), formats.gradients_beside(path)
        if _TENSOR.search(stem) and header.volumes == (6,):
            return Found(who, {"tensor": path}, _tensor_format(header))
        if gradients or (header.gradients is not None and header.volumes > (6,)):
            written_by = "qsiprep" if formats.is_qsiprep(path) else "fsl"
            return Found(who, {"dwi": path, **gradients}, written_by)
        if _TENSOR.search(stem) and header.volumes in ((10,), (20,), (24,)):
            return Found(who, {"tensor": path}, "afni")
    except InputError as error:
        warn(f"Skipped {error}")
        return None
    for name in _VECTORS if _FA.search(stem) else ():
        vectors = path.with_name(_FA.sub(name, stem) + suffix)
        if vectors.is_file():
            guess = "mrtrix" if name in ("vector", "peaks") else "fsl"
            return Found(who, {"fa": path, "v1": vectors}, formats.named_by(vectors) or guess)
    return None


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


def _folders(path: Path, root: Path) -> list[str]:
    return [part for part in path.parent.relative_to(root).parts if part.casefold() not in _GENERIC]


def _distinct(parts: list[list[str]]) -> list[str]:
    """Name each scan by its file, and by as many of its folders as it takes to tell them apart."""
    shared = Counter(own[-1] for own in parts)
    parts = [
        [p for p in (own[:-1] if shared[own[-1]] == len(parts) > 1 else own) if p] or ["scan"]
        for own in parts
    ]
    names = [own[-1] for own in parts]
    for depth in range(2, max(map(len, parts), default=0) + 1):
        counts = Counter(name.casefold() for name in names)
        names = [
            "_".join(own[-depth:]) if counts[name.casefold()] > 1 else name
            for own, name in zip(parts, names, strict=True)
        ]
    return names
