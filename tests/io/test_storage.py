"""These tests check .npz archives, and that files are written whole or not at all."""

import numpy as np
import pytest

from wmdrift.core.correspondences import Reading
from wmdrift.core.errors import InputError
from wmdrift.core.points import Points
from wmdrift.io import storage
from wmdrift.io.archives import load_correspondences, save_correspondences


def test_correspondences_stream_to_a_plain_archive(tmp_path):
    rng = np.random.default_rng(0)
    path = tmp_path / "c.npz"
    vectors, fa = rng.random((3, 40_000, 3), np.float32), rng.random((3, 40_000), np.float32)
    readings = (
        Reading(scan_vectors, scan_vectors, scan_vectors, scan_fa, {"fa": scan_fa})
        for scan_vectors, scan_fa in zip(vectors, fa, strict=True)
    )
    save_correspondences(
        path, ["007", "7", "é"], Points.at(vectors[0]), readings, ["fa", "md"], True
    )
    with np.load(path, allow_pickle=False) as archive:
        np.testing.assert_array_equal(archive["position"], vectors)
        assert archive["format_version"] == 1 and np.isnan(archive["md"]).all()
    np.testing.assert_array_equal(load_correspondences(path).spatial.axis, vectors)
    np.savez(path, format_version=2)
    with pytest.raises(InputError, match="Upgrade"):
        storage.read_arrays(path)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    storage.write_text(tmp_path / "a.txt", "old")
    with pytest.raises(OSError, match="full"), storage.atomic(tmp_path / "a.txt") as scratch:
        scratch.write_text("half")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
