"""These tests compare tables that are read from disk in parts with plain arrays."""

import numpy as np
import pytest

from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.points import Points
from wmdrift.io import scratch
from wmdrift.io.archives import join_correspondences, load_correspondences, save_correspondences


@pytest.mark.parametrize("max_bytes", [0, 2**24])
def test_a_scratch_table_gives_by_points_what_was_written_by_scans(
    rng, max_bytes, monkeypatch, tmp_path
):
    monkeypatch.setattr(scratch, "_MAX_BYTES_IN_MEMORY", max_bytes)
    monkeypatch.chdir(tmp_path)
    values = rng.normal(size=(9, 23, 2)).astype(np.float32)
    point_mask = rng.random(23) < 0.6
    point_mask[5:10] = False  # a whole block
    table = scratch.ScratchTable(values.shape, 5)
    for scans in (slice(4, 9), slice(0, 4)):
        table.write(scans, values[scans])
    np.testing.assert_array_equal(np.hstack(list(table.blocks())), values)
    view = table.mapped(lambda block: block - block[0]).only(point_mask)
    del table
    np.testing.assert_array_equal(view.scans(slice(2, 7)), (values - values[0])[2:7, point_mask])
    assert view.shape == (9, point_mask.sum(), 2) and not list(tmp_path.iterdir())


@pytest.fixture
def compact(rng, tmp_path):
    """Return seven scans that were saved in two parts and joined, and their true values."""
    ids = list("abcdefg")
    points = Points.at(rng.normal(size=(40_000, 3)))
    position, fa = rng.normal(size=(7, 40_000, 3)), rng.random((7, 40_000))
    settings = {"halved": ["fa", "aligned_axis"], "placed": ["b", "c"]}
    for name, rows in (("first", range(3)), ("second", range(3, 7))):
        readings = (
            Reading(*[position[k]] * 3, fa[k], {"fa": fa[k], "huge": 1e9 * fa[k]}) for k in rows
        )
        part_ids = [ids[k] for k in rows]
        save_correspondences(
            tmp_path / f"{name}.npz", part_ids, points, readings, ["fa", "huge"], True, settings
        )
    join_correspondences(tmp_path / "all.npz", [tmp_path / "second.npz", tmp_path / "first.npz"])
    order = [3, 4, 5, 6, 0, 1, 2]
    return load_correspondences(tmp_path / "all.npz"), position[order], fa[order]


def test_a_compact_file_is_indexed_like_an_array_to_within_its_rounding(compact):
    correspondences, position, fa = compact
    assert correspondences.participant_id == list("defgabc")
    for key in (2, np.s_[:], np.s_[1:3, 5:90:7], np.s_[[6, 0], :9], np.s_[:, [4, 1]], np.s_[:0]):
        values = correspondences.scalars["fa"][key]
        assert values.dtype == np.float32 and values.shape == fa[key].shape
        np.testing.assert_allclose(values, fa[key], atol=2.5e-4)
        np.testing.assert_allclose(
            correspondences.spatial.aligned_axis[key], position[key], 5e-4, 1e-7
        )
    np.testing.assert_allclose(correspondences.scalars["huge"][:], 1e9 * fa, 1e-6)


def test_a_compact_file_has_the_positions_of_its_placed_scans_alone(compact):
    correspondences, position, _ = compact
    np.testing.assert_allclose(correspondences.spatial.position[[6, 5]], position[[6, 5]], 1e-6)
    with pytest.raises(InputError, match=r"all\.npz: holds the positions of a few.*'compact'"):
        correspondences.spatial.position[0]
