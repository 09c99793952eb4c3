"""Writes numbers and names as an engineer reads them, the same in plots and in text."""

import math
import unicodedata
from collections.abc import Container, Mapping, Sequence
from typing import Any

from wearout.queries.base import Answer

ABSENT = "–"

_FAMILIES = {
    "weibull": "Weibull",
    "weibull_threshold": "Weibull with a threshold",
    "weibull_limited": "Limited-failure Weibull",
    "weibull_mixture": "Weibull mixture",
    "loglogistic": "Log-logistic",
    "cox": "Cox",
    "kaplan_meier": "Kaplan-Meier",
    "power_law": "Power law (Crow-AMSAA)",
    "competing_modes": "Competing failure modes",
    "environment": "Adjusted model",
}
_BOUNDS = {"wald": "Wald", "likelihood_ratio_fixed_shape": "fixed-shape likelihood-ratio"}
_UNPRINTABLE = ("Cc", "Cs", "Cn", "Zl", "Zp")  # Unicode's controls, surrogates, unassigned points and line breaks
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float | None, digits: int = 3) -> str:
    """Rounded to significant digits, with the zeros that are among them: 2.50, 47,400, 1.20×10⁻⁵."""
    return _written(value, digits, keep_zeros=True)


def plain(value: float, digits: int = 6) -> str:
    """A value that was given, not estimated, so without padding: 2.5, 8,064."""
    return _written(value, digits, keep_zeros=False)


def tick_labels(values: Sequence[float]) -> list[str]:
    """All in full, or else all as powers of ten."""
    all_fit = all(value == 0 or 0.99e-4 < abs(value) < 0.99e7 for value in values)
    in_full = range(-4, 7) if all_fit else ()
    return [_written(value, 7, keep_zeros=False, in_full=in_full) for value in values]


def _written(value: float | None, digits: int, *, keep_zeros: bool, in_full: Container[int] = range(-3, 7)) -> str:
    """`in_full` holds the decimal exponents of the numbers that are written without a power of ten."""
    if value is None or math.isnan(value):
        return ABSENT
    if value < 0:
        return "−" + _written(-value, digits, keep_zeros=keep_zeros, in_full=in_full)
    if value == 0:
        return "0"
    if value == math.inf:
        return "∞"
    rounded = f"{value:.{digits - 1}e}"
    mantissa, _, exponent = rounded.partition("e")
    power = int(exponent)
    if power in in_full or power == 0:
        decimals = max(digits - 1 - power, 0)
        text = f"{float(rounded):,.{decimals}f}"
        suffix = ""
    else:
        text = mantissa
        suffix = f"×10{str(power).translate(_SUPERSCRIPTS)}"
    if "." in text and not keep_zeros:
        text = text.rstrip("0").rstrip(".")
    return (text + suffix).removeprefix("1×")


def percent(fraction: float | None) -> str:
    """With enough digits that a high reliability never reads as a certain one."""
    if fraction is None or math.isnan(fraction):
        return ABSENT
    if fraction > 1 - 1e-8:
        return ">99.999999%"
    digits = max(3, 1 - math.floor(math.log10(1 - fraction)))  # two of them belong to 1 - fraction
    return f"{number(100 * fraction, digits)}%"


def p_value(chance: float | None) -> str:
    return "<0.001" if chance is not None and chance < 0.001 else number(chance, 2)


def family_name(family: str | None) -> str:
    return _FAMILIES.get(family, family.capitalize()) if family else ABSENT


def bounds_of(answer: Answer) -> str | None:
    """Such as "95% Wald bounds". None for an answer without bounds."""
    if answer.bounds == "none":
        return None
    method = _BOUNDS.get(answer.bounds, answer.bounds.replace("_", "-"))
    return f"{plain(100 * answer.query.confidence, 10)}% {method} bounds"


def life_name(fraction: float) -> str:
    return "Median life" if fraction == 0.5 else f"B{100 * fraction:g} life"


def setting(covariates: Mapping[str, Any]) -> str:
    """Such as "load = 5, supply = 24V"."""
    return ", ".join(
        f"{column} = {value if isinstance(value, str) else plain(value)}" for column, value in covariates.items()
    )


def short(text: str, longest: int = 40) -> str:
    """Users' text as one line that fits, without the characters that XML cannot hold. A long one loses its middle."""
    line = "".join(" " if unicodedata.category(each) in _UNPRINTABLE else each for each in text)
    if len(line) <= longest:
        return line
    return f"{line[: longest * 2 // 3]}…{line[1 - longest // 3 :]}"
