"""A stamp is a fingerprint that shows when a file has changed, without reading its content."""

from pathlib import Path

from wmdrift.io.parts import parts


def stamp(path: Path) -> list[int] | None:
    """Return numbers that change whenever a file, or one read with it, is written or moved.

    They are each file's size, times and inode. The result is None if a file cannot be reached.
    """
    try:
        statuses = [part.stat() for part in parts(path)]
    except OSError:
        return None
    numbers = []
    for status in statuses:
        numbers += [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
    return numbers
