"""The structural scans, masks and bundles that belong to a scan.

They are known by their BIDS names, or by the folders that TractSeg and pyAFQ write.
"""

import re
from collections import defaultdict
from contextlib import suppress
from operator import eq
from pathlib import Path

from wmdrift.core.errors import InputError
from wmdrift.io import formats, images
from wmdrift.study.init import identity
from wmdrift.study.init.recognition import Candidate
from wmdrift.study.sheet import bundle_column

_IMAGES = {
    "lesion": r"(label|desc)-(L|lesions?)_(mask|roi)$|_lesion(_?mask)?$",
    "mask": r"(desc|label)-brain_mask$",
    "t1": r"_T1w$",
    "t2": r"_T2w$",
    "pd": r"_PDw$",
}
_BUNDLE = re.compile(r"(?:bundle|tract|track)-([^_.]+)")
_PYAFQ = re.compile(r".*(?:_desc-|-AFQ-)(.+)_tractography\.")
_TRACTSEG = re.compile(r"\w+_trackings")
_SPACE = re.compile(r"_space-(?!RASMM)([^_.]+)")


class Companions:
    def __init__(self, files: list[Path], root: Path) -> None:
        self._root = root
        self._files: dict[tuple[str, str], list[Path]] = defaultdict(list)
        self._columns: dict[str, None] = {}
        for path in sorted(files, key=lambda path: path.parent.name != "clean_bundles"):
            if (column := _column(path)) and (key := self._owner(path)):
                self._files[key[-1], column].append(path)
                self._columns[column] = None

    def _owner(self, path: Path) -> identity.Key:
        if who := identity.bids_id(relative := path.relative_to(self._root)):
            return (who,)
        return identity.folder_key(relative.parent.parent) if _tracked(path) else ()

    def of(self, scan: Candidate, key: identity.Key) -> dict[str, Path]:
        """Return files by column: of the same session or else person, and the nearest of those."""
        who, found = key[-1] if key else "", {}
        for column in self._columns:
            paths = self._files[who, column] or self._files[identity.person(who), column]
            # The namesake in another group's folder is someone else.
            paths = [p for p in paths if all(map(eq, self._owner(p)[-2::-1], key[-2::-1]))]
            if fitting := [path for path in paths if _fits(column, path, scan.main)]:
                shared = [len({*path.parents} & {*scan.main.parents}) for path in fitting]
                found[column] = fitting[shared.index(max(shared))]
        return found


def _tracked(path: Path) -> str | None:
    """Return the name of a bundle in one of TractSeg's or pyAFQ's folders."""
    if _TRACTSEG.fullmatch(path.parent.name):
        return path.name.partition(".")[0]
    named = path.parent.name in ("bundles", "clean_bundles") and _PYAFQ.match(path.name)
    return named[1] if named else None


def _column(path: Path) -> str | None:
    if formats.STREAMLINE_SUFFIX.search(path.name):
        name = named[1] if (named := _BUNDLE.search(path.name)) else _tracked(path)
        return name and bundle_column(name)
    stem, image = formats.IMAGE_SUFFIX.subn("", path.name)
    return next(
        (column for column, rule in _IMAGES.items() if image and re.search(rule, stem)), None
    )


def _fits(column: str, path: Path, scan: Path) -> bool:
    """A structural scan or tracker's bundle need name no space; a mask, only on the scan's grid."""
    theirs, ours = (named[1] if (named := _SPACE.search(p.name)) else "" for p in (path, scan))
    if column in ("t1", "t2", "pd") or _tracked(path):
        return theirs in ("", ours)
    if column != "mask":
        return theirs == ours
    with suppress(InputError):
        return images.open_image(path).grid.matches(images.open_image(scan).grid)
    return False
