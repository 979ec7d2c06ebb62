"""Run studies with the arithmetic in which the releases' results were stored."""

import platform

import pytest


@pytest.fixture(scope="module", autouse=True)
def blas_of_the_releases():
    """Ask OpenBLAS for its AVX2 kernels: those for AVX-512 round differently and move templates."""
    with pytest.MonkeyPatch.context() as patch:
        if platform.machine() == "x86_64":
            patch.setenv("OPENBLAS_CORETYPE", "Haswell")
        yield
