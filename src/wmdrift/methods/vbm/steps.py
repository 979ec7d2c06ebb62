"""Reading every participant at a lattice of points in the atlas's region."""

from wmdrift.core.arrays import Array
from wmdrift.core.correspondences import Reading
from wmdrift.core.image import lattice_in
from wmdrift.core.maps import Maps
from wmdrift.core.warp import Warp
from wmdrift.methods.shared.warped import Cohort, Reader
from wmdrift.methods.vbm import Settings
from wmdrift.methods.vbm.readout import smooth


def correspond(cohort: Cohort, settings: Settings) -> tuple[Array, Reader]:
    points = lattice_in(cohort.mask, cohort.spacing)

    def read(maps: Maps, warp: Warp) -> Reading:
        near = maps.near(warp(points), margin=2 * settings.smoothing)
        return cohort.read(smooth(near, settings.smoothing), warp, points)

    return points, read
