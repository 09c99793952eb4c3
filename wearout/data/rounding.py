"""Rounded failure ages (grouped data): the interval that each stands for, and whether a table seems to hold them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wearout.core.errors import ModelWarning
from wearout.core.types import Bools, Floats

# How many steps the true age may lie before and after the recorded one.
_STEPS_AROUND = {"nearest": (0.5, 0.5), "up": (1.0, 0.0), "down": (0.0, 1.0)}
_SAME_AGE = 1e-4  # steps: what is lost by writing a step such as 1/12 as a decimal

# When a grid is coarse. `benchmarks/rounding.py` measures what these let through.
_LEAST_BIAS = 0.4  # standard errors: about where a bound misses twice as often as it should
_MOST_STEPS = 50  # in the mean failure age; with more, half a step is under 1% of it

# When ages lie on a grid.
_LEAST_TIES = 3
_LEAST_SHARE_ON_GRID = 0.9
_MOST_MISFIT = 0.1  # steps: calendar months, counted in days, are uneven
_MOST_CHANCE = 0.01
_MOST_ROWS_SEARCHED = 5000
_MOST_DISTINCT_AGES = 1000


def rounding_intervals(age: Floats, step: float, rounding: str, survivor_ages: Floats) -> tuple[Floats, Floats]:
    """The (lower, upper] of each failure recorded at `age`. Age 0 is in the first step, even if rounded up.

    Ends that differ only by floating-point error are made equal, or Turnbull's estimate would see an overlap.
    """
    before, after = _STEPS_AROUND[rounding]
    rows, ages = pd.factorize(age, sort=True)
    recorded = np.concatenate([[0.0], ages, pd.unique(survivor_ages)])
    upper = ages + after * step
    if rounding == "up":
        upper[ages == 0] = step
    else:
        upper = _snapped(upper, recorded, _SAME_AGE * step)
    lower = np.maximum(ages - before * step, 0)
    if rounding != "down":
        lower = _snapped(lower, np.append(recorded, upper), _SAME_AGE * step)
    return lower[rows], upper[rows]


def _snapped(values: Floats, targets: Floats, tolerance: float) -> Floats:
    """Each value, or the first target within `tolerance` of it."""
    targets = np.append(np.sort(targets), np.inf)
    nearby = targets[np.searchsorted(targets, values - tolerance)]
    return np.where(nearby <= values + tolerance, nearby, values)


def midpoints(age: Floats, upper: Floats, entry: Floats, step: float, rounding: str) -> Floats:
    """Midpoint imputation: one age for each failure that was recorded at `age`, and whose interval ends at `upper`.

    A unit that entered after the middle of its step fails at its end. The middle of what is left would part even an
    earlier entrant from the failures that it is tied with.
    """
    before, after = _STEPS_AROUND[rounding]
    if _are_midpoints(age, entry, step):  # as in the table that a version gives back
        return age
    middle = age + (after - before) / 2 * step
    middle = np.where((age > 0) & (middle > 0), middle, upper / 2)
    return np.where(middle > entry, middle, upper)


def _are_midpoints(age: Floats, entry: Floats, step: float) -> bool:
    """Whether the ages lie half-way between multiples of the step, as no rounded age does, but for late entrants."""
    half_way = np.abs(age / step % 1 - 0.5) < _SAME_AGE
    entered_late = (entry > 0) & (entry >= age - step / 2)
    return bool(half_way.any() and (half_way | entered_late).all() and (age > entry).all())


def rounding_warnings(
    age: Floats, count: Floats, exact: Bools, unit: str | None, step: float | None, intervals: bool
) -> Iterator[ModelWarning]:
    """`age` is infinite for a survivor, `step` is the resolution, and `intervals` whether the fit takes any."""
    if step is None:
        yield from coarse_times_warnings(age, count, exact, float(count @ np.isfinite(age)), unit)
    elif not intervals:
        yield from midpoint_warnings(age, count, exact, step)


def coarse_times_warnings(
    age: Floats, count: Floats, exact: Bools, failures: float, unit: str | None
) -> Iterator[ModelWarning]:
    """For the rows whose `age` is an `exact` failure, among all `failures`."""
    ages, counts = _tabulated(age, count, exact)
    started = ages > 0  # 0 lies on every grid
    step = _grid_step(ages[started], counts[started])
    if step is not None and _is_coarse(ages, counts, step, failures):
        detail = (
            f"The failure ages come in steps of {step:.6g}{f' {unit}' if unit else ''}, and were taken as exact. If "
            f"they were rounded, estimates and bounds are biased. Set resolution to {step:.6g}, and rounding to up "
            "(failures found at inspections), down (completed steps, as with a person's age) or nearest. Survivors "
            "need their true ages. For inspections at uneven ages, give columns.lower and columns.upper instead, to a "
            "parametric family."
        )
        yield ModelWarning(code="coarse_times", detail=detail)


def midpoint_warnings(age: Floats, count: Floats, exact: Bools, step: float) -> Iterator[ModelWarning]:
    """For a family that takes no intervals, where the step is so coarse that a failure's place within it matters."""
    ages, counts = _tabulated(age, count, exact)
    if len(ages) and _is_coarse(ages, counts, step, counts.sum()):
        detail = (
            "This family cannot fit interval-censored data, so each failure was put at the middle of its step of "
            f"{step:.6g}. Survival is right only at the ends of the steps, and quantiles and their bounds may be off "
            "by half a step: for those, use a parametric family."
        )
        yield ModelWarning(code="uncertain_reading", detail=detail)


def _tabulated(age: Floats, count: Floats, exact: Bools) -> tuple[Floats, Floats]:
    """The distinct ages in order, and the failures at each. A long table is sampled, and its counts scaled up."""
    rows = np.flatnonzero(exact)
    scale = 1.0
    if len(rows) > _MOST_ROWS_SEARCHED:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS_SEARCHED, replace=False)
        scale = count @ exact / count[rows].sum()
    ages, index = np.unique(age[rows], return_inverse=True)
    return ages, (scale * np.bincount(index, count[rows])).astype(float)


def _is_coarse(ages: Floats, counts: Floats, step: float, failures: float) -> bool:
    """Whether rounding up to `step` would move the mean log age by enough of its standard error to spoil bounds.

    A failure recorded at t is on average half a step younger. With r failures whose log ages have the standard
    deviation s, the bias is Σ ln(t / (t - step/2)) / r, and the standard error is s / √r.
    """
    if np.average(ages, weights=counts) > _MOST_STEPS * step:
        return False
    ages = np.maximum(ages, step)
    log_midpoints = np.log(ages - step / 2)
    bias = counts @ (np.log(ages) - log_midpoints) / failures
    deviations = log_midpoints - np.average(log_midpoints, weights=counts)
    standard_error = np.sqrt(np.average(deviations**2, weights=counts) / failures)
    return bool(bias > _LEAST_BIAS * standard_error)


def _grid_step(ages: Floats, counts: Floats) -> float | None:
    """The longest step of which nearly all failures' ages are multiples, if that cannot well be chance.

    Ages that fall on m multiples, each to within e steps, would do so by chance about k·(2e)^(m - 1) of the time,
    where k is the largest multiple: one age sets the step in any of k ways, and each other must then fit.
    """
    ties = counts.sum() - len(ages)
    if ties < _LEAST_TIES or not 2 <= len(ages) <= _MOST_DISTINCT_AGES:
        return None
    for step in _candidate_steps(ages, counts):
        multiples = np.round(ages / step)
        on_grid = (np.abs(ages / step - multiples) <= _MOST_MISFIT) & (multiples > 0)
        if counts @ on_grid < _LEAST_SHARE_ON_GRID * counts.sum():
            continue
        occupied = np.unique(multiples[on_grid])
        if len(occupied) < 2:
            continue
        misfit = np.abs(ages / step - multiples)[on_grid].max()
        if occupied[-1] * (2 * misfit) ** (len(occupied) - 1) < _MOST_CHANCE:
            # Midpoints such as 6, 18 and 30 are multiples of 6, but 12 apart.
            are_midpoints = len(occupied) > 2 and (occupied % 2 == 1).all()
            return float(2 * step if are_midpoints else step)
    return None


def _candidate_steps(ages: Floats, counts: Floats) -> Floats:
    """The whole fractions of three late ages, longest first, as far down as a step can be coarse.

    Late ages give an uneven step most closely. There are three, since any one may be off the grid.
    """
    shortest = np.average(ages, weights=counts) / (2 * _MOST_STEPS)
    late_ages = np.quantile(ages, [0.75, 0.85, 0.95], weights=counts, method="inverted_cdf")
    steps = [age / np.arange(1, age // shortest + 1) for age in np.unique(late_ages)]
    return np.unique(np.concatenate(steps))[::-1]
