"""Find and read the atlas, and check that its FA, labels and label names belong together."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from wmdrift.core import limits
from wmdrift.core.errors import InputError, faults_in_file, warn
from wmdrift.core.image import Image
from wmdrift.fields import regions
from wmdrift.fields.tensors import MAX_FA
from wmdrift.io import images
from wmdrift.io.stamps import stamp
from wmdrift.io.standards import JHU, Standard
from wmdrift.io.text import read_text, require_file

_FA_SCALES = (1, 100, 255, 1000, 10000)  # the factors by which templates store FA
_JHU_NAMES = Path(__file__).with_name("jhu.tsv")
_JHU_RIGHT_LABELS = range(7, 44, 2)  # right-hand labels; label + 1 is the left-hand one


ADVICE = (
    "Run 'wmdrift atlas jhu' to fetch the JHU atlas, set FSLDIR, or name your files as in "
    "'atlas: {fa: FA.nii.gz, labels: labels.nii.gz}'."
)


def installed_atlas() -> dict[str, Path]:
    """Return the files of the JHU atlas by role, from $FSLDIR or else from the user's cache."""
    files = JHU.installed()
    if len(files) < len(JHU.roles):
        raise InputError(
            "the JHU atlas is not installed, and no other 'atlas' is named. With 'space: study', "
            f"only regions with 'labels' need one. {ADVICE}"
        )
    is_fetched = files["labels"].parent == JHU.cache and not names_beside(files["labels"])
    return files | {"names": _JHU_NAMES} if is_fetched else files


def install(standard: Standard, folder: Path | None, mirror: str | None) -> None:
    """Put a standard's files in the user's cache, from `folder` or else from the network."""
    if folder is None:
        standard.download(mirror)
    else:
        files = standard.find_in(folder)
        for role in files.keys() & standard.in_fsl.keys():  # these have no checksum
            images.load_volume(files[role])
        if standard is JHU:
            names = names_beside(files["labels"])
            check_atlas(files | {"names": names or _JHU_NAMES})
            if names:
                files["names"] = names
        standard.copy_to_cache(files)
    if lacking := [role for role in standard.roles if role not in standard.installed()]:
        raise InputError(
            f"'{standard.name}' also needs FSL's "
            f"{' and '.join(standard.file_names(role)[0] for role in lacking)}. Set FSLDIR, or put "
            "them in a folder with its other files, and name that with --from."
        )


def names_beside(labels: Path) -> Path | None:
    """Return FSL's table of names for a JHU label image, from its folder or the one above."""
    if "jhu" not in labels.name.casefold():
        return None
    candidates = [folder / "JHU-labels.xml" for folder in labels.parents[:2]]
    return next((path for path in candidates if path.is_file()), None)


def read_names(path: Path) -> dict[int, str]:
    """Return the name of each label of an atlas, without label 0, which is the background."""
    return {number: name for number, name in read_table(path).items() if number}


def tract_names(path: Path | None, count: int) -> dict[int, str]:
    """Return the names of the `count` volumes of a 4-D atlas, numbered from 1.

    The table at `path` may count from 0 or from 1. Without a table, the names are "tract 1" and so
    on.
    """
    if path is None:
        return {number: f"tract {number}" for number in range(1, count + 1)}
    names = read_table(path)
    if len(names) == count + 1 and 0 in names:  # the extra entry is the background
        del names[0]
    if len(names) != count:
        raise InputError(
            f"{path}: has {len(names)} names, but the atlas has {count} tracts. Set 'atlas: names' "
            "to the table that came with the image."
        )
    return {n: names[index].replace(";", ",") for n, index in enumerate(sorted(names), 1)}


def read_table(path: Path) -> dict[int, str]:
    """Return names by number, from an FSL atlas XML file or from lines such as "3 Genu"."""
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
    highest = np.quantile(values[values > 0], 0.999) if values.max() > MAX_FA else 0
    scale = next((scale for scale in _FA_SCALES if highest <= MAX_FA * scale), highest)
    return Image(values / np.float32(scale), image.affine)


def load_region(region: regions.Region, labels: Path, fa: Path) -> Image:
    """Return a region's mask in the atlas.

    The mask is cached for the next job, so callers must not change it.
    """
    return _cached_region(json.dumps([region, stamp(labels), stamp(fa)]), labels, fa)


@lru_cache(4)
def _cached_region(key: str, labels: Path, fa: Path) -> Image:
    """Compute a region's mask. `key` is JSON that holds the region and both files' stamps."""
    region = json.loads(key)[0]
    mask = regions.mask_in_reference(region, images.load_labels(labels), load_fa(fa))
    if not mask.data.any():
        raise InputError(f"{labels}: the region {region} is empty. Check its labels and threshold.")
    return mask


def check_atlas(files: Mapping[str, Path]) -> set[int]:
    """Refuse an atlas that would mislabel or misname a region, and return its nonzero labels."""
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
    with faults_in_file(files["labels"]):
        require_fit(labels, names, files["fa"])
    return present


def require_fit(labels: Image, names: Mapping[int, str], fa: Path | None) -> None:
    """Refuse labels that lie outside their FA template, or whose sides are swapped."""
    if fa and np.mean(load_fa(fa).nearest(labels.nonzero_points()) > 0) < 0.5:
        raise InputError(
            f"most of its labels lie outside the brain in {fa}. Give an FA template and labels in "
            "the same space."
        )
    _require_not_mirrored(
        labels, _right_left_pairs(names, set(np.unique(labels.data).tolist()) - {0})
    )


def _right_left_pairs(names: Mapping[int, str], present: set[int]) -> list[tuple[int, int]]:
    """Return the (right, left) labels of paired tracts, by name or else by the JHU numbering."""
    if not names:
        looks_like_jhu = max(present) in (48, 50) and len(present) > 44
        if not looks_like_jhu:
            return []
        return [(right, right + 1) for right in _JHU_RIGHT_LABELS if {right, right + 1} <= present]
    sides_by_tract: dict[str, dict[str, int]] = {}
    for label, name in names.items():
        words = re.split(r"[\s_-]+", name.casefold())
        side_words = [word for word in words if word in ("r", "l", "right", "left")]
        if len(side_words) == 1 and label in present:
            words.remove(side_words[0])
            side = side_words[0][0]  # "r" or "l"
            sides_by_tract.setdefault(" ".join(words), {})[side] = label
    return [(sides["r"], sides["l"]) for sides in sides_by_tract.values() if len(sides) == 2]


def _require_not_mirrored(labels: Image, pairs: list[tuple[int, int]]) -> None:
    """Refuse labels in which most (right, left) pairs lie the wrong way round along x."""
    x = labels.nonzero_points()[:, 0]
    values = labels.data[labels.data != 0]
    swapped = [
        right for right, left in pairs if x[values == right].mean() < x[values == left].mean()
    ]
    if 2 * len(swapped) > len(pairs):
        raise InputError(
            f"is mirrored: its right-hand labels, such as {swapped[0]}, lie in the left "
            "hemisphere, so left and right would be swapped. Use FSL's copy of the atlas."
        )
