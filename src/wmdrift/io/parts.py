"""List the files that are read when one is named: a header's data, or a folder's content."""

import re
from contextlib import suppress
from pathlib import Path

_ANALYZE_SUFFIX = re.compile(r"\.(hdr|img)(\.gz|\.bz2)?$", re.IGNORECASE)


def parts(path: Path) -> list[Path]:
    """Return `path`, and then every other file that reading it opens."""
    companions: list[Path] = []
    if pair := _ANALYZE_SUFFIX.search(path.name):
        # SPM keeps an Analyze image's position in a .mat file.
        ends = [end.upper() if pair[1].isupper() else end for end in ("hdr", "img", "mat")]
        companions = [path.with_name(_ANALYZE_SUFFIX.sub(rf".{end}\2", path.name)) for end in ends]
    elif path.suffix.lower() == ".mih":
        from wmdrift.io.mif import open_mif

        with suppress(OSError, ValueError, LookupError):  # the reader says what is wrong
            companions = [open_mif(path).data_file]
    elif path.is_dir():
        companions = sorted(path.rglob("*"))
    return [path, *(file for file in companions if file != path and file.is_file())]
