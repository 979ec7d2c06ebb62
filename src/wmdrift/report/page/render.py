"""Filling the page's templates."""

import base64
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from PIL import Image

from wmdrift.packaged import from_nilearn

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
    environment.filters |= {"inline": inline, "number": number}
    return environment.get_template("page.html").render(**content, brainsprite=_brainsprite())


def inline(path: Path) -> str:
    """Return a picture as an address. Figures are made smaller than they are for print."""
    if path.suffix != ".png":
        return address("jpeg", path.read_bytes())
    with Image.open(path) as picture:
        picture.thumbnail((_WIDEST, 16_000))
        return encoded(picture.convert("RGB"), quality=82, method=2)


def encoded(picture: Image.Image, **options: Any) -> str:
    picture.save(stream := io.BytesIO(), "webp", **options)
    return address("webp", stream.getvalue())


def address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def number(value: Any, spec: str = ".3g") -> str:
    return "n/a" if pd.isna(value) else format(value, spec).replace("-", "−")


def _brainsprite() -> Markup:
    """Return the viewer that comes with nilearn. The page makes do without."""
    with suppress(FileNotFoundError):
        return Markup(from_nilearn("brainsprite.min.js").read_text("utf-8"))
    return Markup()
