"""Choose where in the source scan each region's change is planted."""

from pathlib import Path

from wmdrift import regions, storage
from wmdrift.image import lattice_in
from wmdrift.maps import load_maps
from wmdrift.readers.images import load_labels
from wmdrift.simulation.scoring import ball_centres


def run(
    rois: dict[str, regions.Region], radius: float, source: Path, labels: Path, balls: Path
) -> None:
    fa, labelled = load_maps(source).fa, load_labels(labels)
    masks = {
        name: regions.in_atlas({"fa_threshold": 0.2, **roi}, labelled, fa)
        for name, roi in rois.items()
    }
    centres = ball_centres({name: lattice_in(mask, 1.5) for name, mask in masks.items()}, radius)
    storage.write_json(
        balls, {"balls": {n: {"centre": c, "radius": radius} for n, c in centres.items()}}
    )
