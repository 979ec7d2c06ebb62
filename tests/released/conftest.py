"""Run studies with the arithmetic in which the releases' results were stored."""

import platform

import pytest


@pytest.fixture(scope="module", autouse=True)
def blas_of_the_releases():
    """OpenBLAS rounds otherwise on processors with AVX-512, which is enough to move a template."""
    with pytest.MonkeyPatch.context() as patch:
        if platform.machine() == "x86_64":
            patch.setenv("OPENBLAS_CORETYPE", "Haswell")
        yield
