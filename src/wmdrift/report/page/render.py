"""This module fills the page's Jinja templates."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from wmdrift.core.errors import abbreviated_list
from wmdrift.drawing.palette import colour
from wmdrift.report import wording
from wmdrift.report.page import overview

_MAX_SIZE = (1400, 16_000)  # a figure's width and height, in pixels


def render(**content: Any) -> str:
    """Return page.html, filled with the variables in `content`. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "number": wording.format_number,
        "counted": wording.counted,
        "capitalised": wording.capitalised,
        "describe_threshold": wording.describe_threshold,
        "data_url": data_url,
        "some": abbreviated_list,
    }
    environment.filters |= filters
    return environment.get_template("page.html").render(
        **content, overview=overview, effect_kind=wording.effect_kind, colour=colour
    )


def data_url(path: Path) -> str:
    """Return a JPEG or PNG file as a data URL. A PNG is sized for print, and so is shrunk."""
    if path.suffix != ".png":
        return _encode("jpeg", path.read_bytes())
    stream = io.BytesIO()
    with Image.open(path) as picture:
        picture.thumbnail(_MAX_SIZE)
        picture.convert("RGB").save(stream, "webp", quality=82, method=2)
    return _encode("webp", stream.getvalue())


def _encode(image_format: str, content: bytes) -> str:
    return f"data:image/{image_format};base64,{base64.b64encode(content).decode()}"
