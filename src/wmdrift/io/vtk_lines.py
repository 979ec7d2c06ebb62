"""Read the lines in a legacy VTK polydata file, of any version, as text or binary."""

import re
from typing import NamedTuple

import numpy as np

from wmdrift.core.arrays import Array

_TYPES = {
    b"float": ">f4",
    b"double": ">f8",
    b"int": ">i4",
    b"vtktypeint32": ">i4",
    b"vtktypeint64": ">i8",
    b"long": ">i8",
}


class Lines(NamedTuple):
    """These are the lines of a VTK file, in the frame in which they were stored.

    Line n is `points[ends[n]:ends[n + 1]]`, with `points` (P, 3) and `ends` (N + 1,). `space` is
    the frame that the file's title names, if any: ras or lps.
    """

    points: Array
    ends: Array
    space: str | None


def parse(raw: bytes) -> Lines:
    """Return the lines in a file's bytes, or raise ValueError if they break the format."""
    preamble = re.match(
        rb"# vtk DataFile[^\n]*\n([^\n]*)\n\s*(ASCII|BINARY)\s+DATASET (\w+)", raw, re.I
    )
    if not preamble or preamble[3].upper() != b"POLYDATA":
        raise ValueError("it is not legacy VTK polydata")
    binary = preamble[2].upper() == b"BINARY"
    position = preamble.end()

    def heading(pattern: bytes) -> re.Match[bytes] | None:
        """Find the next line that matches `pattern`, and move past it if there is one."""
        nonlocal position
        match = re.compile(pattern + rb"[ \t]*\r?\n", re.I).search(raw, position)
        if match:
            position = match.end()
        return match

    def numbers(count: int, kind: bytes) -> Array:
        """Read `count` numbers of the VTK type `kind`, from the current position."""
        nonlocal position
        if binary:
            values = np.frombuffer(raw, _TYPES[kind.lower()], count, position)
            position += values.nbytes
            return values
        next_keyword = re.compile(rb"\n[ \t]*(?!nan|inf)[a-z]", re.I).search(raw, position - 1)
        words = raw[position : next_keyword.start() if next_keyword else None].split()
        if len(words) != count:
            raise ValueError(f"it has {len(words)} numbers where it promises {count}")
        return np.array(words, float)

    if not (points_heading := heading(rb"POINTS\s+(\d+)\s+(\w+)")):
        raise ValueError("it has no POINTS")
    points = numbers(3 * int(points_heading[1]), points_heading[2]).reshape(-1, 3)
    space_in_title = re.search(rb"SPACE=(RAS|LPS)", preamble[1], re.I)
    space = space_in_title[1].decode().lower() if space_in_title else None
    if not (lines_heading := heading(rb"LINES\s+(\d+)\s+(\d+)")):
        return Lines(points[:0], np.zeros(1, int), space)
    count, size = int(lines_heading[1]), int(lines_heading[2])
    if offsets := heading(rb"OFFSETS\s+(\w+)"):
        ends = numbers(count, offsets[1]).astype(int)
        connectivity = heading(rb"CONNECTIVITY\s+(\w+)")
        index = numbers(size, connectivity[1] if connectivity else b"int").astype(int)
    else:  # each line is its length, and then its points
        table = numbers(size, b"int").astype(int)
        starts = [0]
        for _ in range(count):
            starts.append(starts[-1] + max(table[starts[-1]], 0) + 1)
        ends = starts - np.arange(count + 1)
        index = np.delete(table, starts[:-1])
    if len(index) and index.min() < 0:
        raise ValueError("its lines name points that it does not have")
    return Lines(points[index], ends, space)
