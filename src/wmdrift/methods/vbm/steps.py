"""The points of voxel-based analysis, and the function that reads a participant there."""

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.image import lattice_in
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.methods.shared.warped import Cohort, Reader
from wmdrift.methods.vbm import Settings
from wmdrift.methods.vbm.readout import read_out


def correspond(cohort: Cohort, settings: Settings) -> tuple[Array, Reader]:
    """Return a lattice of points (M, 3) in the region, and a reader of one participant."""
    points = lattice_in(cohort.mask, cohort.spacing)

    def read(maps: Maps, warp: Warp) -> Reading:
        return read_out(maps, warp, points, settings.smoothing, cohort.jacobian_step)

    return points, read
