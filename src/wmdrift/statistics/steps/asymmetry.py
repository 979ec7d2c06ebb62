"""This step computes the left-right asymmetry of every measure, in one region of one method."""

from pathlib import Path

import numpy as np

from wmdrift.core import axes, parallel
from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import JACOBIAN_STEP
from wmdrift.core.errors import warn
from wmdrift.core.measures import ASYMMETRY
from wmdrift.core.points import any_coincide, usual_gap
from wmdrift.io import nifti, storage
from wmdrift.io.archives import load_correspondences, load_maps
from wmdrift.statistics import agreement, asymmetry, measures

_REACH = 4.0  # mm from a mirror image to its partner, or the spacing of points if that is more


def run(
    scalars: list[str],
    areas: dict[str, str],
    correspondences: Path,
    maps: list[Path],
    mirrors: list[Path],
    result: Path,
) -> None:
    """Write each participant's asymmetry indices (M,), which are NaN except at paired left points.

    The `scalars` are read from the scans' maps. Other measures are known only at the points.
    `areas` names the measures that have an area as a factor, with that area. Its asymmetry is taken
    from the mirror warp, since the template is not symmetric.
    """
    region = load_correspondences(correspondences)
    position = region.spatial.position
    sampled_scans = agreement.sample_scans(region.participant_id)
    mirrored = np.array([nifti.load_warp(mirrors[k])(position[k]) for k in sampled_scans])
    reach = max(_REACH, usual_gap(region.template))
    pairs = asymmetry.Pairs.of(
        region.template, position[sampled_scans].astype(float), mirrored, reach
    )
    if any_coincide(region.template):
        axis = region.spatial.axis[sampled_scans].astype(float)
        jacobians = [
            nifti.load_warp(mirrors[k]).jacobian(position[k], JACOBIAN_STEP) for k in sampled_scans
        ]
        pairs = pairs.by_axis(region.template, axis, axes.turn(axis, np.array(jacobians)))
    if not len(pairs.left):
        warn(f"{result.parent}: lies on one side, so it has no asymmetry. Add the other's labels.")
    angles = measures.reader(region, "angle")

    def of_participant(k: int) -> dict[str, Array]:
        mirror = nifti.load_warp(mirrors[k])
        left, right = pairs
        at_points = {name: table[k] for name, table in region.scalars.items()}
        at_points["angle"] = angles(slice(k, k + 1))[0, :, 0]
        at_points |= {name: at_points[name] / at_points[area] for name, area in areas.items()}
        indices = {
            name: asymmetry.asymmetry_index(row[left], row[right])
            for name, row in at_points.items()
        }
        area_index = asymmetry.of_thickness(mirror, position[k], region.spatial.axis[k], pairs)
        indices |= {name: asymmetry.with_area(indices[name], area_index) for name in areas}
        if "thickness" not in scalars:
            indices["thickness"] = area_index
        if len(left):
            scan = load_maps(maps[k])
            indices |= asymmetry.of_scan(scan, mirror, position[k, left], position[k, right])
        rows = {name + ASYMMETRY: np.full(len(region.points), np.nan) for name in indices}
        for row, paired in zip(rows.values(), indices.values(), strict=True):
            row[left] = paired
        return rows

    storage.write_stacked(result, {}, parallel.stream(of_participant, range(len(region))))
