"""wmdrift runs group studies of white-matter FA and fibre orientation.

The public interface is `load_results`, `PointSet`, `fit` and `InputError`; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wmdrift.core.errors import InputError
    from wmdrift.core.pointset import PointSet
    from wmdrift.methods.hdmm.fit import fit
    from wmdrift.results.study import load_results

__all__ = ["InputError", "PointSet", "fit", "load_results"]
__version__ = "0.1.0"

_MODULE_OF = {
    "InputError": "core.errors",
    "PointSet": "core.pointset",
    "fit": "methods.hdmm.fit",
    "load_results": "results.study",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that the many small jobs do not wait for numba."""
    if name in _MODULE_OF:
        return getattr(import_module(f"wmdrift.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'wmdrift' has no attribute {name!r}")
