"""Test the tensor fit against DIPY's."""

import sys

import numpy as np
import pytest
from synthetic import (
    centres,
    gradient_scheme,
    grid,
    rings,
    signal,
    tensors_of,
    write_participant,
    write_study,
)

from wmdrift.core import axes
from wmdrift.core.errors import InputError
from wmdrift.prepare import dwi
from wmdrift.study.load import load_study

B_VALUES, DIRECTIONS = gradient_scheme()
BMATRIX = B_VALUES[:, None] * axes.dyad(DIRECTIONS)


@pytest.fixture
def series(rng):
    clean = signal(tensors_of(*rings(centres(*grid(size=2.6)))[:2]), B_VALUES, DIRECTIONS)
    return np.hypot(clean + rng.normal(0, 40, clean.shape), rng.normal(0, 40, clean.shape))


@pytest.mark.parametrize("method", ["wls", "ols"])
def test_the_fit_equals_dipys_in_tissue_and_in_noise(series, method):
    dti = pytest.importorskip("dipy.reconst.dti")
    signals = series[13].reshape(-1, len(B_VALUES)) + 2
    from dipy.core.gradients import gradient_table

    design = dti.design_matrix(gradient_table(B_VALUES, bvecs=DIRECTIONS))
    lower = getattr(dti, f"{method}_fit_tensor")(design, signals, return_lower_triangular=True)[0]
    expected = axes.pack(dti.from_lower_triangular(lower))
    np.testing.assert_allclose(dwi.fit_tensors(signals, BMATRIX, method), expected, atol=1e-11)


def test_restore_without_dipy_is_refused_before_any_job(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dipy", None)
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    with pytest.raises(InputError, match="pip install dipy"):
        load_study(write_study(tmp_path, rows, tensor_fit="restore"))
