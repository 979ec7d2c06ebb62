"""The report: one HTML page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

MAX_ROWS = 200  # participants in the quality table
MAX_OVERLAYS = 100
MAX_CLUSTERS = 12


def render(**content: Any) -> str:
    """Fill page.html. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"inline": _inline, "number": _number}
    return environment.get_template("page.html").render(**content)


def _inline(path: Path) -> str:
    kind = "png" if path.suffix == ".png" else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _number(value: Any, spec: str = ".3g") -> str:
    return "n/a" if pd.isna(value) else format(value, spec).replace("-", "−")
