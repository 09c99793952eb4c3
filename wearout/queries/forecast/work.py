"""The work and memory that a forecast spends on every entry, and the refusal of too much.

That work is at most the delta method. Draws are spent on groups, to a budget of their own.
"""

from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.life.model import LifeModel
from wearout.queries.forecast.request import ForecastQuery
from wearout.queries.forecast.survivors import MOST_SURVIVORS_SHOWN
from wearout.queries.work import Size, check_work, size_of_estimates, size_of_scenarios

_CURVES_PER_ENTRY = 3
# Bytes.
_ENTRY_BYTES = 500  # in the answer's list of units
_RISK_BYTES = 100  # for each horizon of an entry there
_SURVIVOR_BYTES = 250  # in arrays
_SURVIVOR_POINT_BYTES = 32  # for each horizon


def check_listed_work(model: LifeModel, query: ForecastQuery, interval_spec: IntervalSpec, limits: Limits) -> None:
    """Of the entries that the query lists, before their arrays are built."""
    entries = len(query.listed)
    if entries * len(query.horizons) > limits.max_points:
        detail = (
            f"The forecast is too large: entries in the fleet × horizons may be at most {limits.max_points:,}. Ask "
            "for fewer horizons at once."
        )
        raise Refusal("too_large", detail, at="/horizons")
    _check(model, query, interval_spec, limits, entries, _size_shown(model, query, entries))


def check_survivors_work(
    model: LifeModel, query: ForecastQuery, survivors: int, interval_spec: IntervalSpec, limits: Limits
) -> None:
    """Of the whole fleet, once its surviving entries are known."""
    shown = len(query.listed) + min(survivors, MOST_SURVIVORS_SHOWN)
    most_points = _most_survivor_points(query, limits)
    if survivors and (len(query.listed) + survivors) * len(query.horizons) > most_points:
        detail = (
            f"The table has {survivors:,} different survivors, and in this forecast their number × horizons may be at "
            f"most {most_points:,}. Ask for fewer horizons at once."
        )
        raise Refusal("too_large", detail, at="/horizons")
    if survivors:
        in_arrays = Size(memory=survivors * (_SURVIVOR_BYTES + _SURVIVOR_POINT_BYTES * len(query.horizons)))
        size = _size_shown(model, query, shown).plus(in_arrays)
        try:
            _check(model, query, interval_spec, limits, len(query.listed) + survivors, size)
        except Refusal as refusal:
            if refusal.code != "too_large":
                raise
            detail = f"The table has {survivors:,} different survivors: ask for fewer horizons at once, or list units."
            raise Refusal("too_large", f"{refusal.detail} {detail}", at="/horizons") from None


def _most_survivor_points(query: ForecastQuery, limits: Limits) -> int:
    """They cost less than listed entries, as few are shown; but with a schedule each horizon has its own groups."""
    if query.replace_at is not None:
        return limits.max_points
    if query.age_limit is not None or any(unit.get("start") or "age_limit" in unit for unit in query.listed):
        return 3 * limits.max_points
    return 6 * limits.max_points


def _size_shown(model: LifeModel, query: ForecastQuery, entries: int) -> Size:
    points = entries * len(query.horizons)
    columns = {covariate.column for covariate in model.covariates}.union(query.covariates)
    return (
        size_of_scenarios(entries, len(columns), query.segments)
        .plus(size_of_estimates(points))
        .plus(Size(memory=entries * _ENTRY_BYTES + points * _RISK_BYTES))
    )


def _check(
    model: LifeModel, query: ForecastQuery, interval_spec: IntervalSpec, limits: Limits, entries: int, size: Size
) -> None:
    # A model with closed forms spends its setup on means, which a forecast does not ask for.
    curves = 0 if model.cost().closed_forms else _CURVES_PER_ENTRY * entries
    points = entries * len(query.horizons) * query.segments
    check_work(model, interval_spec.as_wald(), points, limits, curves, size)
