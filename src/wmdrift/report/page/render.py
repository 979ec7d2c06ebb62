"""Filling the page's templates."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from wmdrift.core.errors import some
from wmdrift.drawing.palette import colour
from wmdrift.report import wording
from wmdrift.report.page import overview

_WIDEST = 1400  # pixels


def render(**content: Any) -> str:
    """Fill page.html. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = ("number", "counted", "capital", "threshold")
    environment.filters |= {name: getattr(wording, name) for name in words}
    environment.filters |= {"inline": inline, "some": some}
    return environment.get_template("page.html").render(
        **content, overview=overview, kind=wording.kind, colour=colour
    )


def inline(path: Path) -> str:
    """Return a picture as an address. Figures are made smaller than they are for print."""
    if path.suffix != ".png":
        return _address("jpeg", path.read_bytes())
    with Image.open(path) as picture:
        picture.thumbnail((_WIDEST, 16_000))
        picture.convert("RGB").save(stream := io.BytesIO(), "webp", quality=82, method=2)
    return _address("webp", stream.getvalue())


def _address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
