"""The jobs that register: a participant to the reference, and the reference to MNI space."""

from pathlib import Path

import numpy as np

from wmdrift.core.errors import warn
from wmdrift.core.image import Grid, Image
from wmdrift.core.warp import Warp
from wmdrift.io import images, nifti, storage
from wmdrift.io.archives import load_maps
from wmdrift.io.atlas import load_fa
from wmdrift.prepare import greedy, mni
from wmdrift.prepare.engines import ENGINES
from wmdrift.prepare.mirror import mirror_warp
from wmdrift.prepare.registration import Brain, Registration, propagate, register

_STEPS_IN_VOXEL = 64  # to which a compact study rounds its warps


def run(
    who: str,
    engine: str,
    dim_rim: bool,
    level: bool,
    compact: bool,
    maps: Path,
    reference_fa: Path,
    to_reference: Path,
    from_reference: Path,
    fluid: Path,
    person: dict[str, Path] | None = None,
) -> None:
    """`dim_rim` dims the brain's rim, as was done to those who built a template.

    One of several scans of a `person` is not registered, but takes their warps.
    """
    brain = Brain.of(load_maps(maps))
    if person:
        found = _shared(who, brain.fa.grid, **person)
    else:
        brain = brain.with_dimmed_rim() if dim_rim else brain
        found = register(brain, load_fa(reference_fa), ENGINES[engine], level=level)
    if compact:  # no value is read through `to_reference`, so it can be coarser
        step = 2 ** np.round(np.log2(found.back.grid.voxel_size.min() / _STEPS_IN_VOXEL))
        nifti.save_warp(to_reference, found.there.coarsened(), step)
        nifti.save_warp(from_reference, found.back, step)
    else:
        nifti.save_warp(to_reference, found.there)
        nifti.save_warp(from_reference, found.back)
    nifti.save_image(fluid, Image(found.fluid.data.astype(np.uint8), found.fluid.affine))


def _shared(
    who: str, grid: Grid, visits: Path, to_reference: Path, from_reference: Path, fluid: Path
) -> Registration:
    inwards, outwards = (
        nifti.load_warp(visits / who / f"{way}_person.nii.gz") for way in ("to", "from")
    )
    there, back = map(nifti.load_warp, (to_reference, from_reference))
    pools = propagate(images.load_volume(fluid), inwards, grid)
    return Registration(inwards.then(there), back.then(outwards), pools)


def mirror(engine: str, maps: Path, warp: Path) -> None:
    """Match each side of a participant's brain to the other."""
    nifti.save_warp(warp, mirror_warp(Brain.of(load_maps(maps)), ENGINES[engine]))


def to_mni(
    engine: str,
    phantom: bool,
    fa: Path,
    warp: Path,
    placed: Path,
    record: Path,
    atlas_fa: Path | None = None,
    to_atlas: Path | None = None,
) -> None:
    """Place an FA image in MNI space: through an atlas that lies there, or else by its tissue.

    With no `to_atlas`, the image is the atlas. What is no human brain stays where it is.
    """
    image = load_fa(fa)
    still = Warp.from_affine(greedy.working_grid(image, 4 * image.grid.voxel_size.min()), np.eye(4))
    found, through = None, "atlas"
    if atlas_fa and mni.is_its_box(images.open_volume(atlas_fa).grid):
        found = nifti.load_warp(to_atlas) if to_atlas else still
    elif not phantom:
        found, through = mni.register(image, ENGINES[engine]), "tissue"
        if not found and mni.is_human_size(image):
            warn("The brain could not be matched to MNI152, so there are no MNI coordinates.")
    if found:
        back = found.inverse(Grid.around(found(image.nonzero_points()), 2.0, 6.0))
        image = Image(image.within(back(mni.GRID.points())).astype(np.float32), mni.GRID.affine)
    nifti.save_warp(warp, found or still)
    nifti.save_image(placed, image, mni=bool(found))
    storage.write_json(record, {"through": through if found else None})
