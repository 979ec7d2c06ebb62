"""Tables with a row for each scan, which are read in parts, against plain arrays."""

import numpy as np
import pytest

from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.points import Points
from wmdrift.io import scratch
from wmdrift.io.archives import join_correspondences, load_correspondences, save_correspondences


@pytest.mark.parametrize("in_memory", [0, 2**24])
def test_a_scratch_table_gives_by_points_what_was_written_by_scans(
    rng, in_memory, monkeypatch, tmp_path
):
    monkeypatch.setattr(scratch, "_IN_MEMORY", in_memory)
    monkeypatch.chdir(tmp_path)
    values, kept = rng.normal(size=(9, 23, 2)).astype(np.float32), rng.random(23) < 0.6
    kept[5:10] = False  # a whole block
    table = scratch.ScratchTable(values.shape, 5)
    for scans in (slice(4, 9), slice(0, 4)):
        table.write(scans, values[scans])
    np.testing.assert_array_equal(np.hstack(list(table.blocks())), values)
    view = table.mapped(lambda block: block - block[0]).only(kept)
    del table
    np.testing.assert_array_equal(view.scans(slice(2, 7)), (values - values[0])[2:7, kept])
    assert view.shape == (9, kept.sum(), 2) and not list(tmp_path.iterdir())


@pytest.fixture
def compact(rng, tmp_path):
    """Seven scans that were saved in two parts and joined, and their true values."""
    ids, points = list("abcdefg"), Points.at(rng.normal(size=(40_000, 3)))
    position, fa = rng.normal(size=(7, 40_000, 3)), rng.random((7, 40_000))
    how = {"halved": ["fa", "aligned_axis"], "placed": ["b", "c"]}
    for name, rows in (("first", range(3)), ("second", range(3, 7))):
        readings = (
            Reading(*[position[k]] * 3, fa[k], {"fa": fa[k], "huge": 1e9 * fa[k]}) for k in rows
        )
        own = [ids[k] for k in rows]
        save_correspondences(
            tmp_path / f"{name}.npz", own, points, readings, ["fa", "huge"], True, how
        )
    join_correspondences(tmp_path / "all.npz", [tmp_path / "second.npz", tmp_path / "first.npz"])
    order = [3, 4, 5, 6, 0, 1, 2]
    return load_correspondences(tmp_path / "all.npz"), position[order], fa[order]


def test_a_compact_file_is_indexed_like_an_array_to_within_its_rounding(compact):
    found, position, fa = compact
    assert found.participant_id == list("defgabc")
    for key in (2, np.s_[:], np.s_[1:3, 5:90:7], np.s_[[6, 0], :9], np.s_[:, [4, 1]], np.s_[:0]):
        values = found.scalars["fa"][key]
        assert values.dtype == np.float32 and values.shape == fa[key].shape
        np.testing.assert_allclose(values, fa[key], atol=2.5e-4)
        np.testing.assert_allclose(found.spatial.aligned_axis[key], position[key], 5e-4, 1e-7)
    np.testing.assert_allclose(found.scalars["huge"][:], 1e9 * fa, 1e-6)


def test_a_compact_file_has_the_positions_of_its_placed_scans_alone(compact):
    found, position, _ = compact
    np.testing.assert_allclose(found.spatial.position[[6, 5]], position[[6, 5]], 1e-6)
    with pytest.raises(InputError, match=r"all\.npz: holds the positions of a few.*'compact'"):
        found.spatial.position[0]
