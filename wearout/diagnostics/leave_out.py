"""Leave-one-group-out cross-validation: how well a model predicts a level, such as a load, that it was not fitted to.

Each level of a column is held out in turn, and the model is fitted to the rest. The level's gap is the
Kolmogorov-Smirnov distance, max |predicted F(t) - observed F(t)|, over the ages at which its units were observed.
"""

from collections.abc import Callable

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats, Ints, Json
from wearout.data.life_data import Category, LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.life.part import RegressionModel
from wearout.numerics.quadrature import spaced
from wearout.terms.covariate import Categorical
from wearout.terms.design import Design

_MOST_LEVELS = 50
_MOST_STEPS = 500  # of the observed curve, at which the two are compared
_MOST_ROWS = 1000  # of a larger level, an evenly spaced sample stands for its mix of covariates
_JUST_BEFORE = 1 - 1e-12


def leave_out(data: LifeData, column: str, design: Design, refit: Callable[[LifeData], RegressionModel]) -> list[Json]:
    """For each level, its gap and the units compared, or why there is none. `design` is that of the whole fit."""
    levels, codes = levels_to_leave_out(data, column)
    results = []
    for code, level in enumerate(levels):
        result = {"level": level, "max_gap": None, "units": 0, "error": None}
        try:
            model = refit(data[codes != code])
            held_out = data[codes == code]
            held_out = held_out[_predictable(model, held_out, design)]
            result |= {"max_gap": _max_gap(model, held_out), "units": held_out.units}
        except Refusal as refusal:
            result["error"] = {"code": refusal.code, "detail": refusal.detail}
        results.append(result)
    return results


def _predictable(model: RegressionModel, held_out: LifeData, whole_design: Design) -> Bools:
    """The rows whose levels, stratum and effects the remaining data has shown."""
    rows = len(held_out)
    predictable = np.ones(rows, bool)
    for covariate in model.covariates:
        if isinstance(covariate, Categorical):
            predictable &= covariate.encode(held_out.covariates[covariate.column]) >= 0
    predictable &= model.has_stratum(held_out.covariates, rows)
    # A term may be aliased only for lack of these rows. Then the refit cannot predict those that break the alias.
    newly_aliased = np.array([name not in whole_design.dropped for name in model.design.dropped], bool)
    breaks_alias = model.design.breaks_aliases(held_out.covariates, rows)
    predictable &= ~breaks_alias[newly_aliased].any(axis=0)
    if not predictable.any():
        raise Refusal(
            "unsupported",
            "This level cannot be predicted once it is left out: its effect can be estimated only from its own units.",
        )
    return predictable


def _max_gap(model: RegressionModel, held_out: LifeData) -> float:
    """Both curves only rise, so their widest gap is just before an observed step, just after one, or at the end."""
    curve = empirical_curve(held_out)
    steps = spaced(len(curve.time), _MOST_STEPS)[1:] - 1
    failed_before = np.append(0.0, curve.failed)[steps]
    failed_after = curve.failed[steps]
    failed_at_end = curve.failed.max(initial=0.0)
    observed = np.append(_interleave(failed_before, failed_after), failed_at_end)
    times = np.append(_interleave(curve.since[steps] * _JUST_BEFORE, curve.time[steps]), curve.end)
    return float(np.abs(_predicted_failed(model, held_out, times) - observed).max())


def _interleave(first: Floats, second: Floats) -> Floats:
    return np.column_stack([first, second]).ravel()


def _predicted_failed(model: RegressionModel, held_out: LifeData, times: Floats) -> Floats:
    """The fraction failed by each of these rising times, among units like those held out.

    If all are observed from new, it is the mean of their F(t). Where units enter late or have episodes, it follows the
    observed curve's own rule: between two times, the hazard is the mean among the units then at risk.
    """
    shift = model.at_equivalent_ages(held_out).entry - held_out.entry  # from a row's ages to those on its curve
    if len(held_out) > _MOST_ROWS:
        evenly_spaced = np.linspace(0, len(held_out) - 1, _MOST_ROWS).astype(int)
        rows = np.argsort(held_out.lower)[evenly_spaced]
        held_out, shift = held_out[rows], shift[rows]
    count = held_out.count
    curve = model.steady_curve(held_out.covariates, len(held_out), {})
    if not held_out.entry.any():
        failed = -np.expm1(-curve.cumulative_hazard(times[None, None])[0])  # [rows, times]
        return count @ failed / count.sum()

    # [rows, times]: the part of each span between two times in which the row is at risk.
    edges = np.append(0.0, times)
    entry, last_seen = held_out.entry[:, None], held_out.last_seen[:, None]
    starts = np.clip(edges[:-1], entry, last_seen) + shift[:, None]
    ends = np.clip(edges[1:], entry, last_seen) + shift[:, None]
    increments = np.nan_to_num(curve.cumulative_hazard(ends[None])[0] - curve.cumulative_hazard(starts[None])[0])
    exposure = count @ (ends - starts)
    mean_hazard = np.divide(count @ increments, exposure, out=np.zeros(len(times)), where=exposure > 0)
    return -np.expm1(-np.cumsum(mean_hazard * np.diff(edges)))


def levels_to_leave_out(data: LifeData, column: str) -> tuple[list[str] | list[float], Ints]:
    """The levels in order, and each row's place among them."""
    values = data.covariates[column]
    levels: list[str] | list[float]
    if isinstance(values, Category):
        present, codes = np.unique(values.codes, return_inverse=True)
        levels = [values.levels[code] for code in present]
    else:
        numbers, codes = np.unique(values, return_inverse=True)
        levels = numbers.tolist()
    if not 2 <= len(levels) <= _MOST_LEVELS:
        detail = (
            f"Each level of {column} is left out of a fit in turn, so it needs 2 to {_MOST_LEVELS} levels, "
            f"not {len(levels):,}. Name a column that groups the units, such as the test's load or the batch."
        )
        raise Refusal("invalid_request", detail, at="/validate/leave_out")
    return levels, codes
