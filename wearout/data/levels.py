"""When two values are the same level of a category."""

import re
import unicodedata
from typing import Any

_WHOLE = re.compile(r"-?(?:0|[1-9]\d*)\.0")


def level_name(value: Any) -> str:
    """A value as the name of a level: 12.0 is "12", and text loses its stray spaces."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(unicodedata.normalize("NFC", str(value)).split())


def level_key(value: Any) -> str:
    """Equal for values that differ only in case or spaces, and for 12 and "12.0"."""
    key = level_name(value).casefold().replace(" ", "")
    if key.endswith(".0") and _WHOLE.fullmatch(key):
        return key.removesuffix(".0")
    return key
