"""The structural scans, masks and bundles that belong to a scan.

They are known by their BIDS names, or by the folders that TractSeg and pyAFQ write.
"""

import re
from collections import defaultdict
from contextlib import suppress
from operator import eq
from pathlib import Path

from wmdrift.core.errors import InputError
from wmdrift.io import bids, formats, images
from wmdrift.study.init import identity
from wmdrift.study.init.recognition import Candidate
from wmdrift.study.sheet import bundle_column

_STRUCTURAL = {"T1w": "t1", "T2w": "t2", "PDw": "pd"}  # columns by BIDS suffix
_TRACKER = re.compile(r"^(prob|det)[-+]\w+[-+]", re.IGNORECASE)  # before pyAFQ's older names
_TRACTSEG = re.compile(r"\w+_trackings")


class Companions:
    def __init__(self, files: list[Path], root: Path, sites: set[identity.Key]) -> None:
        self._root, self._sites = root, sites
        self._files: dict[tuple[str, str], list[Path]] = defaultdict(list)
        self._columns: dict[str, None] = {}
        for path in sorted(files, key=lambda path: path.parent.name != "clean_bundles"):
            if (column := _column(path)) and (key := self._owner(path)):
                self._files[key[-1], column].append(path)
                self._columns[column] = None

    def _owner(self, path: Path) -> identity.Key:
        if identity.bids_id(relative := path.relative_to(self._root)):
            return identity.file_key(relative, self._sites)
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
    name = bids.Name.of(path)
    if path.parent.name not in ("bundles", "clean_bundles") or name.suffix != "tractography":
        return None
    # The oldest names have the bundle after the tracker, and no `desc` of their own.
    oldest = re.search(r"-AFQ-((?:(?!_desc-).)+)_tractography\.", path.name)
    return oldest[1] if oldest else _TRACKER.sub("", name.entities.get("desc", ""))


def _column(path: Path) -> str | None:
    entities, suffix = bids.Name.of(path)
    if formats.STREAMLINE_SUFFIX.search(path.name):
        named = (entities[key] for key in ("bundle", "tract", "track") if key in entities)
        name = next(named, None) or _tracked(path)
        return name and bundle_column(name)
    if not formats.IMAGE_SUFFIX.search(path.name):
        return None
    what = entities.get("label") or entities.get("desc")
    if suffix in ("mask", "roi") and what in ("L", "lesion", "lesions"):
        return "lesion"
    if suffix in ("lesion", "lesionmask") or "_lesion_mask." in path.name:
        return "lesion"
    return "mask" if (what, suffix) == ("brain", "mask") else _STRUCTURAL.get(suffix)


def _fits(column: str, path: Path, scan: Path) -> bool:
    """A structural scan or tracker's bundle need name no space; a mask, only on the scan's grid."""
    theirs, ours = bids.Name.of(path).space, bids.Name.of(scan).space
    if column in ("t1", "t2", "pd") or _tracked(path):
        return theirs in ("", ours)
    if column != "mask":
        return theirs == ours
    with suppress(InputError):
        return images.open_image(path).grid.matches(images.open_image(scan).grid)
    return False
