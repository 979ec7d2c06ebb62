"""Registration of FA images."""

import numpy as np
from shapes import BEND, STILL, core, participant, ring_maps

from wmdrift.core.correspondences import read_through
from wmdrift.core.measures import THICKNESS
from wmdrift.prepare import registration
from wmdrift.simulation.planting import Place, twin


def test_registration_recovers_a_known_deformation():
    to_atlas, from_atlas, _ = registration.register(
        registration.Brain(participant(BEND).fa), ring_maps()[0].fa
    )
    points = core()
    before = np.linalg.norm(BEND(points) - points, axis=1).mean()
    assert np.linalg.norm(BEND(from_atlas(points)) - points, axis=1).mean() < 0.6 * before
    np.testing.assert_allclose(to_atlas(from_atlas(points)), points, atol=0.2)


def test_levelling_keeps_a_low_fa_from_thinning_the_tract():
    maps, labels = ring_maps()
    place = Place("fa", 0.35, [14.3, -7.2, 0], 9, "", 0, [1, 2, -1.67], [1, 2, 3])
    low, points = twin(maps, STILL, STILL, labels, [place]), core()
    points = points[place.holds(points, labels, 2)]

    def thinning(level):
        back = registration.register(registration.Brain(low.fa), maps.fa, level=level).back
        return abs(1 - read_through(low, back, points).scalars[THICKNESS].mean())

    assert thinning(True) < 0.6 * thinning(False)
