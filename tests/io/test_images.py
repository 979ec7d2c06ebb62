"""These tests read damaged and unusual images."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from synthetic import save

from wmdrift import InputError
from wmdrift.io import images
from wmdrift.io.images import load_volume


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_damage_gives_a_message_or_an_image_and_never_a_crash(tmp_path, name):
    rng = np.random.default_rng(0)
    path = save(tmp_path / name, rng.random((6, 6, 6)), np.eye(4))
    content = path.read_bytes()
    for size in rng.integers(0, len(content) - 10, 30):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=name):
            images.load_volume(path)
    for _ in range(200):
        damaged = bytearray(content)
        damaged[rng.integers(352)] = rng.integers(256)  # NIfTI's voxels begin at byte 352
        path.write_bytes(damaged)
        try:
            assert np.isfinite(images.load_volume(path).affine).all()
        except InputError as error:
            assert name in str(error)


def test_a_huge_header_is_refused_before_allocating(tmp_path):
    header = nib.Nifti1Image(np.zeros((2, 2, 2)), np.eye(4)).header
    header.set_data_shape((30000, 30000, 30000))
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(InputError, match="past the limit"):
        images.open_image(tmp_path / "a.nii")


def test_labels_are_rounded_but_interpolated_ones_are_refused(tmp_path):
    labels = images.load_labels(
        save(tmp_path / "a.nii", np.array([[[2.999, 35.001, 0]]]), np.eye(4))
    )
    assert labels.data.ravel().tolist() == [3, 35, 0]
    with pytest.raises(InputError, match="nearest-neighbour"):
        images.load_labels(save(tmp_path / "a.nii", np.array([[[3, 19.5, 35]]]), np.eye(4)))


def test_no_flipped_bit_in_a_compressed_image_gives_wrong_voxels(tmp_path, rng):
    values = np.float32(rng.integers(0, 50, (20, 20, 20)))
    packed = save(tmp_path / "sound.nii.gz", values, np.eye(4)).read_bytes()
    refused = 0
    for offset in rng.integers(10, len(packed), 60):
        damaged = bytearray(packed)
        damaged[offset] ^= 1 << int(offset % 8)
        (tmp_path / "copy.nii.gz").write_bytes(damaged)
        try:
            np.testing.assert_array_equal(load_volume(tmp_path / "copy.nii.gz").data, values)
        except InputError as error:
            if "copy.nii.gz: cut short, damaged" in str(error):
                refused += 1
    assert refused > 55


def test_a_compressed_image_may_have_several_members_and_stray_bytes(tmp_path, rng):
    values = np.float32(rng.normal(size=(9, 9, 9)))
    raw = save(tmp_path / "a.nii", values, np.eye(4)).read_bytes()
    packed = gzip.compress(raw[:1500]) + gzip.compress(raw[1500:])
    (tmp_path / "a.nii.gz").write_bytes(packed + b"stray")
    np.testing.assert_array_equal(load_volume(tmp_path / "a.nii.gz").data, values)
    (tmp_path / "a.nii.gz").write_bytes(packed[:-6])
    with pytest.raises(InputError, match="cut short"):
        load_volume(tmp_path / "a.nii.gz")
