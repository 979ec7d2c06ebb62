"""Keeping the folders of the user's machine out of a page that is meant to be sent on."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_FOLDERS = re.compile(r"(?<![\w.)\]/²])/(?:[^\s/]+/)+")


def without_folders(messages: Iterable[str], record: Mapping[str, Any], output: Path) -> list[str]:
    """Shorten the paths in messages to what tells their files apart, given provenance.json."""
    scans = [file for one in record["participants"].values() for file in one["inputs"].values()]
    others = [*record["study_files"], *record["atlas"].values(), *record["models"]]
    roots = {str(Path(file["path"]).parent) for file in others} | {str(output.resolve())}
    homes = [Path(file["path"]).absolute().parent for file in scans]
    roots |= {os.path.commonpath(homes)} if homes else set()
    known = [
        re.escape(f"{root}/") for root in sorted(roots, key=len, reverse=True) if len(root) > 1
    ]
    pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(known)})")
    return [_FOLDERS.sub("…/", pattern.sub("", message)) for message in messages]
