"""The atlas: where to find it, its label names, and tests that the three files belong together."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from wmdrift.core import limits
from wmdrift.core.errors import InputError, about, warn
from wmdrift.core.image import Image
from wmdrift.fields import regions
from wmdrift.fields.tensors import MAX_FA
from wmdrift.io import images
from wmdrift.io.stamps import stamp
from wmdrift.io.standards import JHU, Standard
from wmdrift.io.text import read_text, require_file

_FA_SCALES = (1, 100, 255, 1000, 10000)
_JHU_NAMES = Path(__file__).with_name("jhu.tsv")
_JHU_PAIRS = range(7, 44, 2)  # each is on the right, and the next label on the left


ADVICE = (
    "Run 'wmdrift atlas jhu' to fetch the JHU atlas, set FSLDIR, or name your files as in "
    "'atlas: {fa: FA.nii.gz, labels: labels.nii.gz}'."
)


def installed_atlas() -> dict[str, Path]:
    """Return the JHU atlas under $FSLDIR, or else the one that was fetched."""
    files = JHU.installed()
    if len(files) < len(JHU.roles):
        raise InputError(
            "the JHU atlas is not installed, and no other 'atlas' is named. With 'space: study', "
            f"only regions with 'labels' need one. {ADVICE}"
        )
    is_fetched = files["labels"].parent == JHU.cache and not names_beside(files["labels"])
    return files | {"names": _JHU_NAMES} if is_fetched else files


def install(standard: Standard, folder: Path | None, mirror: str | None) -> None:
    """Put a standard's files in the cache: from a `folder`, or else from the network."""
    if folder is None:
        standard.download(mirror)
    else:
        files = standard.find_in(folder)
        for role in files.keys() & standard.in_fsl.keys():  # which no checksum has vouched for
            images.load_volume(files[role])
        if standard is JHU:
            names = names_beside(files["labels"])
            check_atlas(files | {"names": names or _JHU_NAMES})
            files |= {"names": names} if names else {}
        standard.keep(files)
    if lacking := [role for role in standard.roles if role not in standard.installed()]:
        raise InputError(
            f"'{standard.name}' also needs FSL's "
            f"{' and '.join(standard.file_names(role)[0] for role in lacking)}. Set FSLDIR, or put "
            "them in a folder with its other files, and name that with --from."
        )


def names_beside(labels: Path) -> Path | None:
    """Return FSL's name table if it lies where FSL keeps it, relative to a JHU label image."""
    places = [folder / "JHU-labels.xml" for folder in labels.parents[:2]]
    return next((p for p in places if "jhu" in labels.name.casefold() and p.is_file()), None)


def read_names(path: Path) -> dict[int, str]:
    """Return the names of an atlas's labels. Zero is the background."""
    return {number: name for number, name in read_table(path).items() if number}


def tract_names(path: Path | None, count: int) -> dict[int, str]:
    """Name the `count` volumes of a 4-D atlas, from 1. Its table may count from 0 or from 1."""
    if path is None:
        return {number: f"tract {number}" for number in range(1, count + 1)}
    names = read_table(path)
    if len(names) == count + 1 and 0 in names:  # that one is the background
        del names[0]
    if len(names) != count:
        raise InputError(
            f"{path}: has {len(names)} names, but the atlas has {count} tracts. Set 'atlas: names' "
            "to the table that came with the image."
        )
    return {n: names[own].replace(";", ",") for n, own in enumerate(sorted(names), 1)}


def read_table(path: Path) -> dict[int, str]:
    """Read an FSL atlas XML file, or lines that hold a number and then a name."""
    require_file(path, limits.TEXT_BYTES)
    try:
        if path.suffix.lower() == ".xml":
            entries = ElementTree.parse(path).iter("label")
            names = {int(entry.attrib["index"]): (entry.text or "").strip() for entry in entries}
        else:
            text = read_text(path, limits.TEXT_BYTES)
            lines = re.findall(r'^ *"?(\d{1,9})"?[\t,; ]+"?([^\t\n"]+)', text, re.MULTILINE)
            names = {int(number): name.strip() for number, name in lines}
    except (ElementTree.ParseError, LookupError, ValueError):
        names = {}
    if not any(names):
        raise InputError(
            f"{path}: holds no label names. Give FSL's XML table, or lines such as '3 Genu'."
        )
    return names


def load_fa(path: Path) -> Image:
    """Read an FA template on a scale of 0 to 1. FSL's and ENIGMA's store FA × 10000."""
    image = images.load_volume(path)
    values = np.nan_to_num(image.data, posinf=0, neginf=0)
    top = np.quantile(values[values > 0], 0.999) if values.max() > MAX_FA else 0
    scale = next((scale for scale in _FA_SCALES if top <= MAX_FA * scale), top)
    return Image(values / np.float32(scale), image.affine)


def load_region(region: regions.Region, labels: Path, fa: Path) -> Image:
    """Return a region's mask in the atlas. It is kept for the next job, so do not change it."""
    return _region(json.dumps([region, stamp(labels), stamp(fa)]), labels, fa)


@lru_cache(4)
def _region(key: str, labels: Path, fa: Path) -> Image:
    region = json.loads(key)[0]
    mask = regions.mask_in_reference(region, images.load_labels(labels), load_fa(fa))
    if not mask.data.any():
        raise InputError(f"{labels}: the region {region} is empty. Check its labels and threshold.")
    return mask


def check_atlas(files: Mapping[str, Path]) -> set[int]:
    """Refuse an atlas that would mislabel or misname a region; return its labels."""
    labels = images.load_labels(files["labels"])
    present = set(np.unique(labels.data).tolist()) - {0}
    if not present:
        raise InputError(f"{files['labels']}: holds no label. Give the atlas's label image.")
    names = read_names(files["names"]) if "names" in files else {}
    if names and max(names) != max(present):
        # The JHU versions of 48 and 50 labels give 45 to 48 to different tracts.
        if max(present) > max(names) or {max(names), max(present)} == {48, 50}:
            raise InputError(
                f"{files['labels']}: its highest label is {max(present)}, but {files['names']} "
                f"names {max(names)}, so they are different versions and tracts would be "
                "misnamed. Set 'atlas: names' to the table that came with the image."
            )
        warn(
            f"{files['names']}: names labels up to {max(names)}; the atlas ends at {max(present)}."
        )
    with about(files["labels"]):
        require_fit(labels, names, files["fa"])
    return present


def require_fit(labels: Image, names: Mapping[int, str], fa: Path | None) -> None:
    """Refuse labels that lie outside their FA template, or whose sides are swapped."""
    if fa and np.mean(load_fa(fa).nearest(labels.nonzero_points()) > 0) < 0.5:
        raise InputError(
            f"most of its labels lie outside the brain in {fa}. Give an FA template and labels in "
            "the same space."
        )
    _require_sides(labels, _pairs(names, set(np.unique(labels.data).tolist()) - {0}))


def _pairs(names: Mapping[int, str], present: set[int]) -> list[tuple[int, int]]:
    """Return (right, left) labels, by their names or else by the JHU numbering."""
    if not names:
        numbered = max(present) in (48, 50) and len(present) > 44
        return [(n, n + 1) for n in _JHU_PAIRS if numbered and {n, n + 1} <= present]
    sides: dict[str, dict[str, int]] = {}
    for label, name in names.items():
        words = re.split(r"[\s_-]+", name.casefold())
        side = [word for word in words if word in ("r", "l", "right", "left")]
        if len(side) == 1 and label in present:
            words.remove(side[0])
            sides.setdefault(" ".join(words), {})[side[0][0]] = label
    return [(both["r"], both["l"]) for both in sides.values() if len(both) == 2]


def _require_sides(labels: Image, pairs: list[tuple[int, int]]) -> None:
    x, values = labels.nonzero_points()[:, 0], labels.data[labels.data != 0]
    swapped = [pair for pair in pairs if x[values == pair[0]].mean() < x[values == pair[1]].mean()]
    if 2 * len(swapped) > len(pairs):
        raise InputError(
            f"is mirrored: its right-hand labels, such as {swapped[0][0]}, lie in the left "
            "hemisphere, so left and right would be swapped. Use FSL's copy of the atlas."
        )
