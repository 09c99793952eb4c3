"""Life models for failure data: tables in, models out. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wearout.core.errors import Refusal

if TYPE_CHECKING:
    from wearout.library.model import Model, Result, fit

__all__ = ["Model", "Refusal", "Result", "fit"]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line can name a limit or a refusal without loading SciPy and pandas.
    if name in __all__:
        return getattr(import_module("wearout.library.model"), name)
    raise AttributeError(f"module 'wearout' has no attribute {name!r}")
