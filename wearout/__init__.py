"""Life models for failure data: tables in, models out. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wearout.core.errors import Refusal

if TYPE_CHECKING:
    from wearout.library.client import Client
    from wearout.library.making import define, fit, load, system
    from wearout.library.model import Model
    from wearout.library.result import Result

__all__ = ["Client", "Model", "Refusal", "Result", "define", "fit", "load", "system"]

_MODULES = {"Client": "client", "Model": "model", "Result": "result"}  # in `library`; the functions are in `making`


def __getattr__(name: str) -> Any:
    # On first use, so that the command line can name a limit or a refusal without loading SciPy and pandas.
    if name in __all__:
        return getattr(import_module(f"wearout.library.{_MODULES.get(name, 'making')}"), name)
    hint = " Use wearout.fit(table, family=...)." if name.endswith("Fitter") else ""
    raise AttributeError(f"module 'wearout' has no attribute {name!r}.{hint}")


def __dir__() -> list[str]:
    return __all__
