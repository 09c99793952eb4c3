"""Numbers and names as an engineer reads them, the same on plots and pages."""

import math
import unicodedata
from collections.abc import Container, Mapping, Sequence
from typing import Any

ABSENT = "–"

_FAMILIES = {
    "weibull": "Weibull",
    "loglogistic": "Log-logistic",
    "cox": "Cox",
    "kaplan_meier": "Kaplan-Meier",
    "environment": "Adjusted model",
}
_BOUNDS = {"wald": "Wald", "likelihood_ratio_fixed_shape": "fixed-shape likelihood-ratio"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float | None, digits: int = 3) -> str:
    """Rounded to significant digits, with the zeros that are among them: 2.50, 47,400, 1.20×10⁻⁵."""
    return _written(value, digits, keep_zeros=True)


def plain(value: float, digits: int = 6) -> str:
    """A value that was given, not estimated, so without padding: 2.5, 8,064."""
    return _written(value, digits, keep_zeros=False)


def tick_labels(values: Sequence[float]) -> list[str]:
    """All in full, or else all as powers of ten."""
    in_full = all(value == 0 or 0.99e-4 < abs(value) < 0.99e7 for value in values)
    return [_written(value, 7, keep_zeros=False, full=range(-4, 7) if in_full else ()) for value in values]


def _written(value: float | None, digits: int, *, keep_zeros: bool, full: Container[int] = range(-3, 7)) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    if value < 0:
        return "−" + _written(-value, digits, keep_zeros=keep_zeros, full=full)
    if value in (0, math.inf):
        return "∞" if value else "0"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    power = int(exponent)
    in_full = power in full or power == 0
    text = f"{float(f'{mantissa}e{power}'):,.{max(digits - 1 - power, 0)}f}" if in_full else mantissa
    if "." in text and not keep_zeros:
        text = text.rstrip("0").rstrip(".")
    return text if in_full else f"{text}×10{str(power).translate(_RAISED)}".removeprefix("1×")


def percent(fraction: float | None) -> str:
    """With enough digits that a high reliability never reads as a certain one."""
    if fraction is None or math.isnan(fraction):
        return ABSENT
    if fraction > 1 - 1e-8:
        return ">99.999999%"
    return f"{number(100 * fraction, max(3, 1 - math.floor(math.log10(1 - fraction))))}%"


def p_value(chance: float | None) -> str:
    return "<0.001" if chance is not None and chance < 0.001 else number(chance, 2)


def family_name(family: str | None) -> str:
    return _FAMILIES.get(family, family.capitalize()) if family else ABSENT


def bounds_name(confidence: float, method: str) -> str:
    return f"{plain(100 * confidence, 10)}% {_BOUNDS.get(method, method.replace('_', '-'))} bounds"


def life_name(fraction: float) -> str:
    return "Median life" if fraction == 0.5 else f"B{100 * fraction:g} life"


def setting(covariates: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{column} = {value if isinstance(value, str) else plain(value)}" for column, value in covariates.items()
    )


def short(text: str, longest: int = 40) -> str:
    """Users' text as one line that fits, without the characters that XML cannot hold."""
    line = "".join(" " if unicodedata.category(each) in ("Cc", "Cs", "Cn", "Zl", "Zp") else each for each in text)
    return line if len(line) <= longest else f"{line[: longest * 2 // 3]}…{line[1 - longest // 3 :]}"
