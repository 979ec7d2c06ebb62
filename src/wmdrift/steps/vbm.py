"""Read every participant at the atlas region's points, through their atlas warp."""

from pathlib import Path

from wmdrift import regions
from wmdrift.correspondences import Reading, read_through, save_correspondences
from wmdrift.image import lattice_in
from wmdrift.maps import load_maps
from wmdrift.readers.atlas import load_region
from wmdrift.readers.nifti import load_warp
from wmdrift.vbm.smoothing import smooth


def run(
    ids: list[str],
    scalars: list[str],
    region: regions.Region,
    spacing: float,
    smoothing: float,
    atlas_fa: Path,
    atlas_labels: Path,
    maps: list[Path],
    from_atlas: list[Path],
    result: Path,
) -> None:
    template = lattice_in(load_region(region, atlas_labels, atlas_fa), spacing)

    def read(scan: Path, warp_file: Path) -> Reading:
        warp = load_warp(warp_file)
        near = load_maps(scan).near(warp(template), margin=2 * smoothing)
        return read_through(smooth(near, smoothing), warp, template)

    save_correspondences(result, ids, template, map(read, maps, from_atlas), scalars, in_atlas=True)
