import pytest
from lab import Lab


@pytest.fixture(autouse=True)
def no_installed_atlas(monkeypatch, tmp_path_factory):
    """Hide any atlas that is installed on this machine, in FSL or in the user's cache."""
    monkeypatch.delenv("FSLDIR", raising=False)
    absent = tmp_path_factory.getbasetemp() / "absent"
    monkeypatch.setattr("wmdrift.io.standards.user_cache_path", lambda name: absent)


@pytest.fixture
def lab(tmp_path, capsys):
    return Lab(tmp_path, capsys)
