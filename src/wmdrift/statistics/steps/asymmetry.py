"""Work out the left-right asymmetry of every measure, at one method's points in one region."""

from pathlib import Path

import numpy as np

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.errors import warn
from wmdrift.core.measures import ASYMMETRY
from wmdrift.core.points import share_places, usual_gap
from wmdrift.io import nifti, storage
from wmdrift.io.archives import load_correspondences, load_maps
from wmdrift.statistics import agreement, asymmetry, measures

_REACH = 4.0  # mm, or the gap between points if that is more


def run(
    scalars: list[str],
    areas: dict[str, str],
    correspondences: Path,
    maps: list[Path],
    mirrors: list[Path],
    result: Path,
) -> None:
    """The `scalars` are read from the scans' maps. Other measures are known only at the points.

    Those with a factor in `areas` take it from the mirror warp, since the template is not
    symmetric.
    """
    found = load_correspondences(correspondences)
    position, witnesses = found.spatial.position, agreement.witnesses(found.participant_id)
    mirrored = np.array([nifti.load_warp(mirrors[k])(position[k]) for k in witnesses])
    reach = max(_REACH, usual_gap(found.template))
    pairs = asymmetry.Pairs.of(found.template, position[witnesses].astype(float), mirrored, reach)
    if share_places(found.template):
        axis = found.spatial.axis[witnesses].astype(float)
        turns = [
            nifti.load_warp(mirrors[k]).jacobian(position[k], JACOBIAN_STEP) for k in witnesses
        ]
        pairs = pairs.by_axis(found.template, axis, axes.turn(axis, np.array(turns)))
    if not len(pairs.left):
        warn(f"{result.parent}: lies on one side, so it has no asymmetry. Add the other's labels.")
    angles = measures.reader(found, "angle")

    def of_participant(k: int) -> dict[str, Array]:
        mirror, (left, right) = nifti.load_warp(mirrors[k]), pairs
        own = {name: table[k] for name, table in found.scalars.items()}
        own["angle"] = angles(slice(k, k + 1))[0, :, 0]
        own |= {name: own[name] / own[area] for name, area in areas.items()}
        values = {name: asymmetry.index(row[left], row[right]) for name, row in own.items()}
        of_area = asymmetry.of_thickness(mirror, position[k], found.spatial.axis[k], pairs)
        values |= {name: asymmetry.with_area(values[name], of_area) for name in areas}
        if "thickness" not in scalars:
            values["thickness"] = of_area
        if len(left):
            scan = load_maps(maps[k])
            values |= asymmetry.of_scan(scan, mirror, position[k, left], position[k, right])
        rows = {name + ASYMMETRY: np.full(len(found.points), np.nan) for name in values}
        for row, paired in zip(rows.values(), values.values(), strict=True):
            row[left] = paired
        return rows

    storage.write_stacked(result, {}, parallel.stream(of_participant, range(len(found))))
