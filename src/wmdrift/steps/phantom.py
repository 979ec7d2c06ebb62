"""Make the phantom: its atlas, and the noise-free maps that its participants come from."""

from pathlib import Path

from wmdrift import storage
from wmdrift.maps import save_maps
from wmdrift.readers.nifti import save_image
from wmdrift.simulation import anatomy


def run(source: Path, atlas_fa: Path, atlas_labels: Path, atlas_names: Path) -> None:
    maps, labels = anatomy.phantom()
    save_maps(source, maps)
    save_image(atlas_fa, anatomy.atlas_fa(maps))
    save_image(atlas_labels, labels)
    storage.write_text(atlas_names, "".join(f"{n}\t{name}\n" for n, name in anatomy.NAMES.items()))
