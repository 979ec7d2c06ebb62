"""Set the style that all plots share, and save them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from wmdrift.io import storage

_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a $ in a group's name is a $
}
_SAVE_OPTIONS: Any = {
    ".pdf": {"metadata": {"CreationDate": None}},
    ".png": {"pil_kwargs": {"compress_level": 3}},
}


@contextmanager
def drawing(*paths: Path, size: tuple[float, float], dpi: int = 130) -> Iterator[Figure]:
    """Yield a figure of `size` inches, and save it to each of `paths` when the block ends."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(size, layout="constrained")
        yield figure
        for path in paths:
            with storage.atomic(path) as scratch:
                figure.savefig(scratch, dpi=dpi, **_SAVE_OPTIONS.get(path.suffix, {}))
            figure.set_layout_engine(None)  # layout is as slow as drawing, and is needed only once
