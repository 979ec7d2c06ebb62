"""A template's model.npz, which `shared.rounds` writes and reads, holds these arrays.

`profiles`, `profiles_mask` and `profiles_grid` are the mean diffusivity profiles. A prepared scan
holds its own profiles under the same keys. `history` (rounds, 2) is described by `template.update`,
and the 4x4 affine `to_old` leads from this template to that of the round before.
"""

from wmdrift.core.arrays import Array, Arrays
from wmdrift.core.image import Image
from wmdrift.fields import average


def pack_profiles(profiles: Image) -> dict[str, Array]:
    """Return the arrays that hold profiles (X, Y, Z, 1, 15)."""
    return average.packed("profiles", profiles)


def profiles(arrays: Arrays) -> Image:
    """Return a template's or scan's profiles (X, Y, Z, 1, 15), as `fields.average` takes them."""
    return average.unpacked("profiles", arrays)


def diffusivity(arrays: Arrays) -> Image:
    """Return a template's or scan's profiles (X, Y, Z, 15), as a registration takes them."""
    image = profiles(arrays)
    return Image(image.data[..., 0, :], image.affine)
