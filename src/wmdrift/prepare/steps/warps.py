"""These steps register a participant to the reference, and the reference to MNI space."""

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
    level_peaks: bool,
    compact: bool,
    maps: Path,
    reference_fa: Path,
    to_reference: Path,
    from_reference: Path,
    fluid: Path,
    person: dict[str, Path] | None = None,
) -> None:
    """Write a participant's warps to and from the reference, and the mask of enlarged ventricles.

    `dim_rim` dims the brain's rim, as was done for the template's builders. One of several scans of
    a `person` is not registered itself, but goes through the warps of that person's mean scan.
    """
    brain = Brain.of(load_maps(maps))
    if person:
        registration = _registration_through_person(who, brain.fa.grid, **person)
    else:
        if dim_rim:
            brain = brain.with_dimmed_rim()
        registration = register(
            brain, load_fa(reference_fa), ENGINES[engine], level_peaks=level_peaks
        )
    if compact:  # no value is read through `to_reference`, so it can be coarser
        step = 2 ** np.round(
            np.log2(registration.from_reference.grid.voxel_size.min() / _STEPS_IN_VOXEL)
        )
        nifti.save_warp(to_reference, registration.to_reference.coarsened(), step)
        nifti.save_warp(from_reference, registration.from_reference, step)
    else:
        nifti.save_warp(to_reference, registration.to_reference)
        nifti.save_warp(from_reference, registration.from_reference)
    nifti.save_image(
        fluid, Image(registration.fluid.data.astype(np.uint8), registration.fluid.affine)
    )


def _registration_through_person(
    who: str, grid: Grid, visits: Path, to_reference: Path, from_reference: Path, fluid: Path
) -> Registration:
    """Return a scan's registration to the reference, by way of its person's mean scan."""
    to_person = nifti.load_warp(visits / who / "to_person.nii.gz")
    from_person = nifti.load_warp(visits / who / "from_person.nii.gz")
    person_to_reference, reference_to_person = map(nifti.load_warp, (to_reference, from_reference))
    scan_fluid = propagate(images.load_volume(fluid), to_person, grid)
    return Registration(
        to_person.then(person_to_reference), reference_to_person.then(from_person), scan_fluid
    )


def mirror(engine: str, maps: Path, warp: Path) -> None:
    """Write the warp that matches each side of a participant's brain to the other."""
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

    With no `to_atlas`, the image is the atlas. An image that is no human brain stays where it is.
    """
    image = load_fa(fa)
    identity = Warp.from_affine(
        greedy.working_grid(image, 4 * image.grid.voxel_size.min()), np.eye(4)
    )
    warp_to_mni = None
    through = "atlas"
    if atlas_fa and mni.spans_mni_box(images.open_volume(atlas_fa).grid):
        warp_to_mni = nifti.load_warp(to_atlas) if to_atlas else identity
    elif not phantom:
        warp_to_mni = mni.register(image, ENGINES[engine])
        through = "tissue"
        if not warp_to_mni and mni.is_human_size(image):
            warn("The brain could not be matched to MNI152, so there are no MNI coordinates.")
    if warp_to_mni:
        warp_from_mni = warp_to_mni.inverse(
            Grid.around(warp_to_mni(image.nonzero_points()), 2.0, 6.0)
        )
        image = Image(
            image.linear_or_zero(warp_from_mni(mni.GRID.points())).astype(np.float32),
            mni.GRID.affine,
        )
    nifti.save_warp(warp, warp_to_mni or identity)
    nifti.save_image(placed, image, mni=bool(warp_to_mni))
    storage.write_json(record, {"through": through if warp_to_mni else None})
