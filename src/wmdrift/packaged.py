"""Where the workflow and the example study lie, in a wheel or in a checkout."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE if (_PACKAGE / "workflow").is_dir() else _PACKAGE.parents[1]

WORKFLOW = _ROOT / "workflow"
ENVIRONMENT = _ROOT / "envs" / "environment.yaml"
EXAMPLE = _ROOT / "config" / "study.yaml"


def from_nilearn(pattern: str) -> Path:
    """Find a file that comes with nilearn, wherever it is kept. Importing nilearn takes seconds."""
    spec = find_spec("nilearn")
    assert spec and spec.origin
    for path in Path(spec.origin).parent.rglob(pattern):
        return path
    raise FileNotFoundError(f"this version of nilearn has no {pattern}")
