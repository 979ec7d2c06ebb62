"""Register the atlas to one participant."""

from pathlib import Path

from wmdrift.readers.images import load_volume
from wmdrift.readers.nifti import save_warp
from wmdrift.registration import register


def run(fa: Path, atlas_fa: Path, to_atlas: Path, from_atlas: Path) -> None:
    there, back = register(load_volume(fa), load_volume(atlas_fa))
    save_warp(to_atlas, there)
    save_warp(from_atlas, back)
