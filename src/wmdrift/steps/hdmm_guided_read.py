"""Read participants at a guided template."""

from pathlib import Path
from typing import Any

from wmdrift import projection
from wmdrift.hdmm_guided.stored import StoredModel


def run(model: Path, who: str | None = None, **job: Any) -> None:
    projection.read(StoredModel(model), who, **job)
