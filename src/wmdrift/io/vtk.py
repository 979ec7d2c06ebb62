"""Write points with values, and lines, in VTK's legacy binary format."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.io import storage


def write_points(path: Path, points: Array, values: Mapping[str, Array]) -> None:
    """Write points (M, 3) in RAS mm, with arrays (M,) or (M, 3) whose names have no spaces."""
    count = len(points)
    cells = np.column_stack([np.ones(count), np.arange(count)])
    sections = [(f"VERTICES {count} {2 * count}", cells, ">i4")]
    field_heading = f"POINT_DATA {count}\nFIELD FieldData {len(values)}\n"  # written once
    for name, array in values.items():
        heading = f"{field_heading}{name} {array.size // count} {count} float"
        sections.append((heading, array, ">f4"))
        field_heading = ""
    _write(path, points, sections)


def write_lines(path: Path, points: Array, ends: Array) -> None:
    """Write the lines `points[ends[n]:ends[n + 1]]`, in RAS mm."""
    cells = np.insert(np.arange(len(points)), ends[:-1], np.diff(ends))
    _write(path, points, [(f"LINES {len(ends) - 1} {len(cells)}", cells, ">i4")])


def _write(path: Path, points: Array, sections: Iterable[tuple[str, Array, str]]) -> None:
    """Write the points and then `sections`, each of which is a heading, an array and its dtype."""
    title = f"wmdrift format {storage.FORMAT_VERSION} SPACE=RAS"
    preamble = f"# vtk DataFile Version 3.0\n{title}\nBINARY\nDATASET POLYDATA"
    point_section = (f"{preamble}\nPOINTS {len(points)} float", points, ">f4")
    with storage.atomic(path) as scratch, scratch.open("wb") as stream:
        for heading, array, dtype in [point_section, *sections]:
            stream.write(f"{heading}\n".encode() + array.astype(dtype).tobytes() + b"\n")
