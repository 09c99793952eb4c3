"""Wald intervals, tests and information criteria, as a version document shows them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from wearout.core.types import Floats, Json

_Z95 = float(ndtri(0.975))


def real_parameter(value: float, error: float | None) -> Json:
    """An estimate with its 95% Wald bounds, value ± 1.96·error. `error` is None for a value that was given."""
    if error is None:
        return {"estimate": float(value), "lower": None, "upper": None, "std_error": None}
    return {
        "estimate": float(value),
        "lower": float(value - _Z95 * error),
        "upper": float(value + _Z95 * error),
        "std_error": float(error),
    }


def positive_parameter(logarithm: float, error: float | None) -> Json:
    """The same from a logarithm and its standard error. The delta method gives the parameter's own."""
    value = np.exp(logarithm)
    if error is None:
        return real_parameter(value, None)
    return {
        "estimate": float(value),
        "lower": float(np.exp(logarithm - _Z95 * error)),
        "upper": float(np.exp(logarithm + _Z95 * error)),
        "std_error": float(value * error),
    }


def coefficient_table(names: Sequence[str], values: Floats, errors: Floats | None, *, hazard_ratios: bool) -> Json:
    """Each coefficient with its Wald test, z = value / error; and with `hazard_ratios`, exp(value)."""
    table = {}
    for index, (name, value) in enumerate(zip(names, values, strict=True)):
        error = None if errors is None else errors[index]
        row = real_parameter(value, error) | {"z": None, "p_value": None}
        if error is not None:
            z = float(value / error)
            row |= {"z": z, "p_value": float(2 * ndtr(-abs(z)))}
        if hazard_ratios:
            ratio = positive_parameter(value, error)
            row["hazard_ratio"] = {key: ratio[key] for key in ("estimate", "lower", "upper")}
        table[name] = row
    return table


def chi_square_test(statistic: float | Floats, df: int) -> Json:
    statistic = max(float(statistic), 0.0)  # rounding can leave it just below 0
    return {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, statistic))}


def information_criteria(log_likelihood: float, parameters: int, size: int) -> Json:
    """For k parameters and a sample of n: AIC = 2k - 2 ln L, AICc = AIC + 2k(k + 1) / (n - k - 1), and
    BIC = k ln n - 2 ln L. The AICc is None unless n > k + 1."""
    aic = 2 * parameters - 2 * log_likelihood
    aicc = None
    if size > parameters + 1:
        aicc = aic + 2 * parameters * (parameters + 1) / (size - parameters - 1)
    bic = parameters * float(np.log(size)) - 2 * log_likelihood
    return {"log_likelihood": log_likelihood, "aic": aic, "aicc": aicc, "bic": bic}
