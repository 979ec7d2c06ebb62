"""Define the fixtures that all tests share, and the order in which test files start."""

import os
from pathlib import Path

import numpy as np
import pytest

os.environ.setdefault("NUMBA_NUM_THREADS", "2")  # so that threading is tested on any machine


def pytest_collection_modifyitems(items):
    """Start the files that run whole studies first, so that no core waits for one at the end."""
    items.sort(key=lambda item: item.path.parent.name != "workflow")


@pytest.fixture(scope="session")
def real_data():
    """Return the folder of the public scans, which are not part of the repository, or skip."""
    folder = Path(os.environ.get("WMDRIFT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "scans").is_dir():
        pytest.skip("the real scans are absent; set WMDRIFT_DATA to their folder")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session", params=["builtin", "greedy"])
def engine(request):
    """Return each registration engine in turn."""
    from wmdrift.prepare.engines import ENGINES

    return ENGINES[request.param]
