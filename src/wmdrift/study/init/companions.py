"""Find the structural scans, masks and bundles that belong to a scan.

They are recognised by their BIDS names, or by the folders that TractSeg and pyAFQ write.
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

_STRUCTURAL_COLUMNS = {"T1w": "t1", "T2w": "t2", "PDw": "pd"}  # columns by BIDS suffix
_TRACKER_PREFIX = re.compile(r"^(prob|det)[-+]\w+[-+]", re.IGNORECASE)  # before pyAFQ's older names
_TRACTSEG_FOLDER = re.compile(r"\w+_trackings")


class Companions:
    """This indexes a folder's structural scans, masks and bundles by participant and column."""

    def __init__(self, files: list[Path], root: Path, sites: set[identity.Key]) -> None:
        self._root = root
        self._sites = sites
        self._files: dict[tuple[str, str], list[Path]] = defaultdict(list)
        self._columns: dict[str, None] = {}
        # pyAFQ's cleaned bundles come first, and so are preferred to its raw ones.
        for path in sorted(files, key=lambda path: path.parent.name != "clean_bundles"):
            if (column := _sheet_column(path)) and (key := self._owner(path)):
                self._files[key[-1], column].append(path)
                self._columns[column] = None

    def _owner(self, path: Path) -> identity.Key:
        """Return the key of the participant whom a file belongs to, or () if that is unknown."""
        relative = path.relative_to(self._root)
        if identity.bids_id(relative):
            return identity.file_key(relative, self._sites)
        return identity.folder_key(relative.parent.parent) if _tracked_bundle_name(path) else ()

    def of(self, scan: Candidate, key: identity.Key) -> dict[str, Path]:
        """Return a scan's companion files by column.

        They are those of the same session, or else of the same person. Of several, the one that
        shares most folders with the scan is taken.
        """
        who = key[-1] if key else ""
        files = {}
        for column in self._columns:
            paths = self._files[who, column] or self._files[identity.person(who), column]
            # The namesake in another group's folder is someone else.
            paths = [path for path in paths if _folders_agree(self._owner(path), key)]
            if fitting := [path for path in paths if _shares_space(column, path, scan.main)]:
                shared_folders = [len({*path.parents} & {*scan.main.parents}) for path in fitting]
                files[column] = fitting[shared_folders.index(max(shared_folders))]
        return files


def _folders_agree(first: identity.Key, second: identity.Key) -> bool:
    """Say whether two keys have the same folders above their last name, as far as both go."""
    return all(map(eq, reversed(first[:-1]), reversed(second[:-1])))


def _tracked_bundle_name(path: Path) -> str | None:
    """Return the name of a bundle in one of TractSeg's or pyAFQ's folders."""
    if _TRACTSEG_FOLDER.fullmatch(path.parent.name):
        return path.name.partition(".")[0]
    name = bids.Name.of(path)
    if path.parent.name not in ("bundles", "clean_bundles") or name.suffix != "tractography":
        return None
    # The oldest names have the bundle after the tracker, and no `desc` of their own.
    oldest = re.search(r"-AFQ-((?:(?!_desc-).)+)_tractography\.", path.name)
    return oldest[1] if oldest else _TRACKER_PREFIX.sub("", name.entities.get("desc", ""))


def _sheet_column(path: Path) -> str | None:
    """Return the sheet's column for a companion file, or None if its name shows none."""
    entities, suffix = bids.Name.of(path)
    if formats.STREAMLINE_SUFFIX.search(path.name):
        bundle_names = (entities[key] for key in ("bundle", "tract", "track") if key in entities)
        name = next(bundle_names, None) or _tracked_bundle_name(path)
        return bundle_column(name) if name else None
    if not formats.IMAGE_SUFFIX.search(path.name):
        return None
    label = entities.get("label") or entities.get("desc")
    if suffix in ("mask", "roi") and label in ("L", "lesion", "lesions"):
        return "lesion"
    if suffix in ("lesion", "lesionmask") or "_lesion_mask." in path.name:
        return "lesion"
    return "mask" if (label, suffix) == ("brain", "mask") else _STRUCTURAL_COLUMNS.get(suffix)


def _shares_space(column: str, path: Path, scan: Path) -> bool:
    """Say whether a companion file is in a scan's space.

    A structural scan or a tracker's bundle may also name no space. A brain mask is judged by its
    grid, which must be the scan's.
    """
    file_space = bids.Name.of(path).space
    scan_space = bids.Name.of(scan).space
    if column in ("t1", "t2", "pd") or _tracked_bundle_name(path):
        return file_space in ("", scan_space)
    if column != "mask":
        return file_space == scan_space
    with suppress(InputError):
        return images.open_image(path).grid.matches(images.open_image(scan).grid)
    return False
