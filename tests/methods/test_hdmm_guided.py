"""The guided alignment, on known deformations."""

import numpy as np
import pytest
from shapes import STILL, participant, ring_maps

from wmdrift.core.correspondences import read_through
from wmdrift.core.image import Image
from wmdrift.core.measures import THICKNESS
from wmdrift.methods.hdmm_guided.align import Aligner
from wmdrift.methods.hdmm_guided.components import Components
from wmdrift.methods.hdmm_guided.cores import Cores
from wmdrift.methods.hdmm_guided.space import Space
from wmdrift.simulation.planting import Place, twin
from wmdrift.simulation.variation import Change, Deformation
from wmdrift.validation import scoring


@pytest.mark.slow
def test_guided_alignment_undoes_deformations_and_keeps_a_planted_drop():
    region, change = (
        Image(ring_maps()[1].data == 3, ring_maps()[1].affine),
        Change([14.3, -7.2, 0], 9, 0.08),
    )
    truth = [Deformation.seeded([k], 0.8, 14) for k in range(10)]
    people = [participant(d, [change] * (k % 2), 0.02, k) for k, d in enumerate(truth)]
    space = Space.average(region, [STILL])
    aligner, points = Aligner(space), space.lattice(region, 1.5)
    members, template = aligner.group([aligner.start(maps, STILL) for maps in people], 10, print)
    members[-1] = aligner.project(aligner.start(people[-1], STILL), template, 20)
    pairs = [
        (maps, aligner.warp(m.affine, m.coefficients))
        for maps, m in zip(people, members, strict=True)
    ]
    components = Components.fit(
        points, [read_through(*pair, points) for pair in pairs], 300, 4.5, 0
    )
    readings = [components.read(*pair) for pair in pairs]
    true = np.array([d(r.position) for d, r in zip(truth, readings, strict=True)])
    before = scoring.correspondence_error(np.array([d(components.centre) for d in truth]))
    assert (
        scoring.correspondence_error(true) < 0.75 * before
    )  # nothing marks a slide along the ring
    fa = np.array([r.scalars["fa"] for r in readings])[:, change.distance(true.mean(axis=0)) < 7]
    assert (fa[::2].mean() - fa[1::2].mean()) / 0.08 == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_the_core_tells_a_thinner_tract_from_a_lower_fa():
    labels, normal = ring_maps()[1], np.array([1, 2, 3]) / 14**0.5
    low, thin = (
        Place(kind, size, side * np.array([14.3, -7.2, 0]), 9, "", 0, [1, 2, -1.67], normal)
        for kind, size, side in (("fa", 0.12, 1), ("thickness", 0.25, -1))
    )
    people = [participant(Deformation.seeded([k], 0.3, 14), (), 0.02, k) for k in range(4)]
    people += [twin(maps, STILL, STILL, labels, [low, thin]) for maps in people]
    region = Image(labels.data == 3, labels.affine)
    space = Space.average(region, [STILL])
    aligner, points = Aligner(space, 0.15), space.lattice(region, 2)
    members, template = aligner.group([aligner.start(maps, STILL) for maps in people], 5, print)
    pairs = [
        (p, aligner.warp(m.affine, m.coefficients)) for p, m in zip(people, members, strict=True)
    ]
    plain = Components.fit(points, [read_through(*pair, points) for pair in pairs], 200, 4.5, 0)
    readings = [Cores.of(plain, space, template).read(*pair) for pair in pairs]

    def fall(name, place):
        values = np.array([r.scalars[name][place.holds(plain.centre, labels, 2)] for r in readings])
        return 1 - values[4:].mean() / values[:4].mean()

    assert fall("fa", low) == pytest.approx(0.12, abs=0.018) and abs(fall(THICKNESS, low)) < 0.03
    assert fall(THICKNESS, thin) > 0.12 and abs(fall("fa", thin)) < 0.015
