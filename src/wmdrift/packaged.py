"""Locate the workflow and the example study, in a wheel or in a checkout."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE if (_PACKAGE / "workflow").is_dir() else _PACKAGE.parents[1]

WORKFLOW = _ROOT / "workflow"
ENVIRONMENT = _ROOT / "envs" / "environment.yaml"
EXAMPLE = _ROOT / "config" / "study.yaml"


def from_nilearn(pattern: str) -> Path:
    """Return the path of the first file of the nilearn package that matches a glob pattern.

    The package is located but not imported, since importing nilearn takes seconds.
    """
    spec = find_spec("nilearn")
    assert spec and spec.origin
    for path in Path(spec.origin).parent.rglob(pattern):
        return path
    raise FileNotFoundError(f"this version of nilearn has no {pattern}")
