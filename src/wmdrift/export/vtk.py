"""Points with values, in VTK's legacy format."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wmdrift import storage
from wmdrift.arrays import Array


def write_points(path: Path, points: Array, values: Mapping[str, Array]) -> None:
    """Write points (M, 3) in RAS mm, with arrays (M,) or (M, 3) whose names have no spaces."""
    count = len(points)
    title = f"wmdrift format {storage.FORMAT_VERSION} SPACE=RAS"
    cells = np.column_stack([np.ones(count), np.arange(count)])
    parts = [
        (
            f"# vtk DataFile Version 3.0\n{title}\nBINARY\nDATASET POLYDATA\nPOINTS {count} float",
            points,
            ">f4",
        ),
        (f"VERTICES {count} {2 * count}", cells, ">i4"),
    ]
    lead = f"POINT_DATA {count}\nFIELD FieldData {len(values)}\n"
    for name, array in values.items():
        parts.append((f"{lead}{name} {array.size // count} {count} float", array, ">f4"))
        lead = ""
    with storage.atomic(path) as scratch, scratch.open("wb") as stream:
        for heading, array, kind in parts:
            stream.write(f"{heading}\n".encode() + array.astype(kind).tobytes() + b"\n")
