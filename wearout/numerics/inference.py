"""Coefficients and tests as a version document shows them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from wearout.core.types import Floats, Json

_Z95 = float(ndtri(0.975))


def real_parameter(value: float, error: float | None) -> Json:
    """An estimate with its 95% Wald bounds; `error` is None for a value that was given, not estimated."""
    if error is None:
        return {"estimate": float(value), "lower": None, "upper": None, "std_error": None}
    lower, upper = float(value - _Z95 * error), float(value + _Z95 * error)
    return {"estimate": float(value), "lower": lower, "upper": upper, "std_error": float(error)}


def positive_parameter(logarithm: float, error: float | None) -> Json:
    """The same for a positive parameter, from its logarithm and that logarithm's standard error."""
    ends = real_parameter(logarithm, error)
    shown = {key: None if ends[key] is None else float(np.exp(ends[key])) for key in ("estimate", "lower", "upper")}
    return shown | {"std_error": None if error is None else float(np.exp(logarithm) * error)}


def coefficient_table(names: Sequence[str], values: Floats, errors: Floats | None, *, hazard_ratios: bool) -> Json:
    table = {}
    for index, (name, value) in enumerate(zip(names, values, strict=True)):
        error = None if errors is None else errors[index]
        z = None if error is None else float(value / error)
        table[name] = real_parameter(value, error) | {
            "z": z,
            "p_value": None if z is None else float(2 * ndtr(-abs(z))),
        }
        if hazard_ratios:
            ratio = positive_parameter(value, error)
            table[name]["hazard_ratio"] = {key: ratio[key] for key in ("estimate", "lower", "upper")}
    return table


def chi_square_test(statistic: float | Floats, df: int) -> Json:
    statistic = max(float(statistic), 0.0)
    return {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, statistic))}


def information_criteria(log_likelihood: float, parameters: int, size: int) -> Json:
    aic = 2 * parameters - 2 * log_likelihood
    spare = size - parameters - 1
    return {
        "log_likelihood": log_likelihood,
        "aic": aic,
        "aicc": aic + 2 * parameters * (parameters + 1) / spare if spare > 0 else None,
        "bic": parameters * float(np.log(size)) - 2 * log_likelihood,
    }
