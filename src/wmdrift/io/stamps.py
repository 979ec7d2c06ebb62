"""A fingerprint that shows when a file has changed."""

from pathlib import Path

from wmdrift.io.parts import parts


def stamp(path: Path) -> list[int] | None:
    """Return numbers that change whenever a file, or one read with it, is written or moved."""
    try:
        found = [part.stat() for part in parts(path)]
    except OSError:
        return None
    return [n for one in found for n in (one.st_size, one.st_mtime_ns, one.st_ctime_ns, one.st_ino)]
