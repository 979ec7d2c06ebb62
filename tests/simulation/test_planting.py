"""Test the changes that are planted in twins."""

from dataclasses import replace

import numpy as np
import pytest
from shapes import GRID, IDENTITY, RING, planted, ring_maps

from wmdrift.core.image import Image
from wmdrift.core.maps import Maps, fill
from wmdrift.fields import tensors
from wmdrift.simulation.planting import Anatomy, Place, twin


def fa_of(eigenvalues):
    a, b, c = eigenvalues.T
    return np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (a - c) ** 2) / (2 * (a**2 + b**2 + c**2)))


@pytest.fixture
def eigenvalues(rng):
    """Return rising eigenvalues (N, 3) for every voxel, of which the largest is well ahead."""
    radial = np.sort(rng.uniform(2e-4, 7e-4, (np.prod(GRID.shape), 2)))
    return np.column_stack([radial, rng.uniform(1.1e-3, 1.7e-3, len(radial))])


def plant_change(eigenvalues, kind, size, names=("fa", "md", "rd", "ad"), seed=0):
    """Return the scalars (N,) before and after a change, the truth, and the distances from it."""
    everywhere = np.ones(GRID.shape, bool)
    before = tensors.scalars(eigenvalues)
    axis = fill(everywhere, np.tile([1.0, 0, 0], (len(eigenvalues), 1)))
    maps = Maps(GRID.affine, axis, {name: fill(everywhere, before[name]) for name in names})
    anatomy = Anatomy(maps.fa, Image(np.zeros(GRID.shape), GRID.affine))
    place = Place(kind, size, [0, 0, 0], 15, "", 0, [1, 0, 0], [0, 1, 0])
    result = twin(maps, IDENTITY, IDENTITY, anatomy, [place], np.random.default_rng(seed))
    after = {name: volume.ravel() for name, volume in result.maps.scalars.items()}
    truth = {name: volume.ravel() for name, volume in result.truth.scalars.items()}
    return before, after, truth, np.linalg.norm(GRID.points(), axis=-1).ravel()


def test_eigenvalues_are_recovered_from_their_scalars(eigenvalues):
    np.testing.assert_allclose(
        tensors.eigenvalues(tensors.scalars(eigenvalues)), eigenvalues, atol=1e-9
    )
    cylinders = tensors.eigenvalues({"fa": fa_of(eigenvalues), "md": eigenvalues.mean(axis=1)})
    np.testing.assert_allclose(fa_of(cylinders), fa_of(eigenvalues))
    np.testing.assert_allclose(cylinders.mean(axis=1), eigenvalues.mean(axis=1))


def test_a_rise_of_radial_diffusivity_moves_fa_and_md_as_the_tensor_does(eigenvalues):
    before, after, truth, distance = plant_change(eigenvalues, "radial", 0.3)
    expected = np.where(distance[:, None] <= 15, eigenvalues * [1.3, 1.3, 1], eigenvalues)
    np.testing.assert_allclose(after["fa"], fa_of(expected), rtol=1e-4)
    np.testing.assert_allclose(after["md"], expected.mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(after["ad"], before["ad"], rtol=1e-5)
    added = np.where(distance <= 15, 0.3 * before["rd"], np.nan)
    np.testing.assert_allclose(truth["rd"], added, rtol=1e-3)


@pytest.mark.parametrize("names", [("fa",), ("fa", "md"), ("fa", "md", "rd", "ad")])
def test_a_fall_in_fa_has_its_size_and_raises_the_diffusivities(eigenvalues, names):
    before, after, _, distance = plant_change(eigenvalues, "small_ball", 0.2, names)
    np.testing.assert_allclose(after["fa"] / before["fa"], 1 - 0.2 * (distance <= 15), rtol=1e-5)
    for name in {"md", "rd"} & set(names):
        assert np.array_equal(after[name] > 1.01 * before[name], distance <= 15)
    if "ad" in names:
        np.testing.assert_allclose(after["md"], (after["ad"] + 2 * after["rd"]) / 3, rtol=1e-5)


@pytest.mark.parametrize("maps", [{"md": 0}, {"md": np.nan}, {"rd": 3e-4, "ad": 1.5e-3}])
def test_fa_falls_by_its_planned_size_even_if_the_other_maps_contradict_it(maps):
    scan = ring_maps()[0]
    scalars = {
        name: np.where(scan.valid, value, np.nan) for name, value in {"fa": 0.5, **maps}.items()
    }
    after = planted(replace(scan, scalars=scalars), RING)
    assert after.fa.nearest(np.array(RING.centre)) == pytest.approx(0.44)


def test_lesions_fill_a_third_of_their_zone_in_other_spots_in_each_person(eigenvalues):
    spots = []
    for seed in range(2):
        before, after, _, distance = plant_change(eigenvalues, "lesions", 0.6, seed=seed)
        ratio = after["fa"] / before["fa"]
        spots.append(ratio < 0.99)
        np.testing.assert_allclose(ratio[spots[-1]], 0.4, rtol=1e-5)
        assert spots[-1].sum() == round(np.sum(distance <= 15) / 3)
        assert distance[spots[-1]].max() <= 15
    assert 0.2 < spots[0][spots[1]].mean() < 0.5


def test_a_thin_tract_with_no_label_is_a_tube(eigenvalues):
    before, after, _, distance = plant_change(eigenvalues, "thin_tract", 0.15)
    tube = np.linalg.norm(GRID.points()[..., 1:], axis=-1).ravel() <= 3
    assert np.array_equal(after["fa"] < 0.99 * before["fa"], tube & (distance <= 15))


def test_atrophy_lowers_fa_and_thins_the_tract():
    maps = ring_maps(shape=(52,) * 3, size=1.0)[0]
    place = replace(RING, kind="atrophy", size=0.12)
    near = np.linalg.norm(maps.grid.points() - place.centre, axis=-1) < 7
    before, after = (scan.fa.data[near] for scan in (maps, planted(maps, place)))
    assert after.max() / before.max() == pytest.approx(0.88, abs=0.02)
    assert np.sum(after > 0.35) / np.sum(before > 0.35) == pytest.approx(0.76, abs=0.07)
