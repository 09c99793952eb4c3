"""How well a model predicts a level, such as a load, that it was not fitted to."""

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

_MOST_TIMES = 500
_MOST_ROWS = 1000  # of a larger level, an evenly spaced sample stands for its mix of covariates
_JUST_BEFORE = 1 - 1e-12


_MOST_LEVELS = 50


def leave_out(data: LifeData, column: str, design: Design, refit: Callable[[LifeData], RegressionModel]) -> list[Json]:
    """For each level, its gap and the units compared, or why there is none. `design` is that of the whole fit."""
    levels, codes = levels_to_leave_out(data, column)
    results = []
    for code, level in enumerate(levels):
        result = {"level": level, "max_gap": None, "units": 0, "error": None}
        try:
            model, held = refit(data[codes != code]), data[codes == code]
            held = held[_predictable(model, held, design)]
            results.append(result | {"max_gap": _max_gap(model, held), "units": held.units})
        except Refusal as refusal:
            results.append(result | {"error": {"code": refusal.code, "detail": refusal.detail}})
    return results


def _predictable(model: RegressionModel, held: LifeData, whole: Design) -> Bools:
    """The rows whose levels, stratum and effects the remaining data has shown."""
    known = np.ones(len(held), bool)
    for covariate in model.covariates:
        if isinstance(covariate, Categorical):
            known &= covariate.encode(held.covariates[covariate.column]) >= 0
    known &= model.has_stratum(held.covariates, len(held))
    lost = np.array([name not in whole.dropped for name in model.design.dropped], bool)
    known &= ~model.design.breaks_aliases(held.covariates, len(held))[lost].any(axis=0)
    if not known.any():
        raise Refusal("unsupported", "The other levels do not show the effect of this one, so it cannot be predicted.")
    return known


def _max_gap(model: RegressionModel, held: LifeData) -> float:
    """Both curves only rise, so their widest gap is at one side of an observed step, or at the end."""
    seen = empirical_curve(held)
    steps = spaced(len(seen.time), _MOST_TIMES)[1:] - 1
    before, last = np.append(0.0, seen.failed)[steps], seen.failed.max(initial=0.0)
    observed = np.append(np.column_stack([before, seen.failed[steps]]), last)
    times = np.append(np.column_stack([seen.since[steps] * _JUST_BEFORE, seen.time[steps]]), seen.end)
    return float(np.abs(_predicted(model, held, times) - observed).max())


def _predicted(model: RegressionModel, held: LifeData, times: Floats) -> Floats:
    """The fraction failed by each of these rising times, among units like those held out."""
    if len(held) > _MOST_ROWS:
        held = held[np.argsort(held.lower)[np.linspace(0, len(held) - 1, _MOST_ROWS).astype(int)]]
    curve = model.steady_curve(held.covariates, len(held), {})
    if not held.entry.any():
        return held.count @ -np.expm1(-curve.cumulative_hazard(times[None, None])[0]) / held.count.sum()
    # Where units join late or change, follow the observed curve's own rule: each stretch has those then at risk.
    ages = np.append(0.0, times)
    starts, ends = (np.clip(each, held.entry[:, None], held.last_seen[:, None]) for each in (ages[:-1], ages[1:]))
    gained = np.nan_to_num(curve.cumulative_hazard(ends[None])[0] - curve.cumulative_hazard(starts[None])[0])
    exposed = held.count @ (ends - starts)
    return -np.expm1(-np.cumsum(np.where(exposed > 0, held.count @ gained / exposed * np.diff(ages), 0.0)))


def levels_to_leave_out(data: LifeData, column: str) -> tuple[list[str] | list[float], Ints]:
    """The levels in order, and each row's place among them."""
    values = data.covariates[column]
    levels, codes = np.unique(values.codes if isinstance(values, Category) else values, return_inverse=True)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        detail = (
            f"Each level of {column} is left out of a fit in turn, so it needs 2 to {_MOST_LEVELS} levels, "
            f"not {len(levels):,}. Name a column that groups the units, such as the test's load or the batch."
        )
        raise Refusal("invalid_request", detail, at="/validate/leave_out")
    return [values.levels[code] for code in levels] if isinstance(values, Category) else levels.tolist(), codes
