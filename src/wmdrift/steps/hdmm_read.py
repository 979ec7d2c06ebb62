"""Read participants at an HdMM template."""

from pathlib import Path
from typing import Any

from wmdrift import projection
from wmdrift.hdmm.stored import StoredModel


def run(model: Path, who: str | None = None, **job: Any) -> None:
    projection.read(StoredModel(model), who, **job)
