"""The paper's Figure 1: labels in the atlas, and carried to one participant."""

from pathlib import Path

from wmdrift import regions
from wmdrift.figures import paper, slices
from wmdrift.readers.images import load_labels, load_volume
from wmdrift.registration import resample


def run(
    who: str,
    rois: dict[str, regions.Region],
    atlas_fa: Path,
    atlas_labels: Path,
    fa: Path,
    labels: Path,
    plots: list[Path],
) -> None:
    atlas = load_labels(atlas_labels)
    pairs = {
        "Atlas": (resample(load_volume(atlas_fa), atlas.grid), atlas),
        f"Participant {who}": (load_volume(fa), load_labels(labels)),
    }
    pictures = {
        title: slices.overlay(*pair, list(rois.values()), 700) for title, pair in pairs.items()
    }
    paper.labels(plots, pictures, list(rois))
