"""The page is meant to be shared, so the folders of the user's machine are kept out of it."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

# The folders of an absolute path. The slash of a unit such as mm²/s, or of a URL, begins none.
_ABSOLUTE_FOLDERS = re.compile(r"(?<![\w.)\]/²])/(?:[^\s/]+/)+")


def without_folders(messages: Iterable[str], record: Mapping[str, Any], output: Path) -> list[str]:
    """Return messages whose paths are shortened to the part that tells their files apart.

    Paths are made relative to `output`, or to the folders of the inputs in `record`, which is the
    content of provenance.json. The folders of any other absolute path become an ellipsis.
    """
    study_files = [*record["study_files"], *record["atlas"].values(), *record["models"]]
    roots = {str(Path(file["path"]).parent) for file in study_files} | {str(output.resolve())}
    scan_folders = [
        Path(file["path"]).absolute().parent
        for participant in record["participants"].values()
        for file in participant["inputs"].values()
    ]
    if scan_folders:
        roots.add(os.path.commonpath(scan_folders))
    longest_first = sorted(roots, key=len, reverse=True)
    prefixes = [re.escape(f"{root}/") for root in longest_first if len(root) > 1]
    any_root = re.compile(rf"(?<![\w.])(?:{'|'.join(prefixes)})")
    return [_ABSOLUTE_FOLDERS.sub("…/", any_root.sub("", message)) for message in messages]
