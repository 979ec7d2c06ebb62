"""Where the workflow and the example study lie, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE if (_PACKAGE / "workflow").is_dir() else _PACKAGE.parents[1]

WORKFLOW = _ROOT / "workflow"
ENVIRONMENT = _ROOT / "envs" / "environment.yaml"
EXAMPLE = _ROOT / "config" / "study.yaml"
