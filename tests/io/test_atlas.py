"""These tests check an atlas's labels against its names, and the scale of its FA."""

import numpy as np
import pytest
from synthetic import centres, grid, rings, save

from wmdrift import InputError
from wmdrift.io import atlas
from wmdrift.io.atlas import load_region


def test_names_of_another_version_and_mirrored_labels_are_refused(tmp_path):
    labels = np.stack([np.arange(2, 50, 2), np.arange(1, 49, 2)]).astype(np.int16)[..., None]
    files = {
        "fa": save(tmp_path / "fa.nii", np.ones(labels.shape), np.eye(4)),
        "labels": save(tmp_path / "labels.nii", labels, np.eye(4)),
    }
    assert atlas.check_atlas(files) == set(range(1, 49))
    (tmp_path / "names.txt").write_text("".join(f"{n} tract {n}\n" for n in range(51)))
    with pytest.raises(InputError, match=r"48.*50.*misnamed"):
        atlas.check_atlas(files | {"names": tmp_path / "names.txt"})
    save(files["labels"], labels[::-1], np.eye(4))
    with pytest.raises(InputError, match="mirrored"):
        atlas.check_atlas(files)


@pytest.mark.parametrize("scale", [1, 255, 1000, 10000])
def test_a_threshold_means_the_same_on_every_scale_of_the_template(tmp_path, scale):
    shape, affine = grid()
    fa, _, labels = rings(centres(shape, affine))
    files = save(tmp_path / "l.nii", labels, affine), save(tmp_path / "f.nii", scale * fa, affine)
    np.testing.assert_array_equal(load_region({"fa_threshold": 0.25}, *files).data, fa >= 0.25)
