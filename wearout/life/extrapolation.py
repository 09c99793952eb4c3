"""The warnings of an answer that goes beyond a part's training data: in its covariates, in age, or in a mean's tail."""

from collections.abc import Iterator, Sequence

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Bools, Floats, Ints
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.training_range import LevelCheck, TrainingRange
from wearout.terms.design import Design

_NEGLIGIBLE_START = 0.01  # unobserved ages at the start pass, up to this share of the nearest time that is asked
_UNTESTED_CORNER = (
    "Each covariate is within its trained range, but no unit was observed near this combination of them. The answer "
    "assumes that their fitted effects still hold there: confirm that the part fails in the same way."
)
_LEAST_TAIL_SHARE = 0.01  # of the mean: a lesser one is not worth a warning


def covariate_warnings(
    design: Design, known: TrainingRange | None, batch: ScenarioBatch, levels: Sequence[LevelCheck]
) -> Iterator[ScenarioWarning]:
    """From the plainest cause to the most hidden. One that follows from an earlier one is left out."""
    outside = dict(_outside_ranges(design, batch))
    aliases = list(_aliases_broken(design, batch))
    yield from outside.values()
    yield from aliases
    if known is None or not (levels or known.leverage):
        return

    warned = np.zeros((1 + len(known.numeric), len(batch)), bool)  # of a dropped term, and then of each number
    for scenarios, _ in aliases:
        warned[:, scenarios] = True
    for row, column in enumerate(known.numeric, start=1):
        if column in outside:
            warned[row, outside[column].scenarios] = True
    if known.numeric:
        for level in levels:
            yield from level.outside_ranges(known.numeric, warned[1:])

    if known.leverage is not None:
        exceeded = known.leverage.is_exceeded(batch.by_row, len(batch) * batch.segments)
        if np.count_nonzero(exceeded):
            in_corner = np.any(exceeded.reshape(len(batch), -1) & batch.has_effect, axis=1)
            in_corner &= ~warned.any(axis=0)
            if in_corner.any():
                yield _covariate_extrapolation(in_corner, _UNTESTED_CORNER)


def early_warnings(
    first_age: Floats | float, batch: ScenarioBatch, query_range: QueryRange, levels: Sequence[LevelCheck]
) -> Iterator[ScenarioWarning]:
    """Where the answer starts before the earliest entry: `first_age`, of all units, or else its own level's."""
    late_entries = [level for level in levels if np.count_nonzero(level.ranges.first_age)]
    if not np.count_nonzero(first_age) and not late_entries:
        return
    negligible = _NEGLIGIBLE_START * query_range.nearest
    early = first_age > batch.age + negligible
    if early.any():
        detail = (
            f"No unit was observed before age {batch.with_unit(np.where(early, first_age, 0).max())}. Before that "
            "age, a parametric model is extrapolated, and Cox and Kaplan-Meier assume no failures. Set `age` to that "
            "age or a later one."
        )
        yield ScenarioWarning(np.flatnonzero(early), ModelWarning(code="time_extrapolation", detail=detail))
    for level in late_entries:
        yield from level.before_first_age(query_range.furthest, negligible, early)


def late_warnings(
    batch: ScenarioBatch, horizon: Floats, late: Bools, query_range: QueryRange, levels: Sequence[LevelCheck]
) -> Iterator[ScenarioWarning]:
    """Where the answer is `late` for all the data, or else for that of its own level."""
    if np.count_nonzero(late):
        yield _past_the_data(batch, horizon, late)
    if not levels:
        return
    # A mean past all of the data has `tail_extrapolation`.
    furthest = query_range.furthest
    furthest = np.where(furthest > horizon, query_range.latest, furthest)
    warned = late.copy()
    for level in levels:
        yield from level.past_last_age(furthest, warned)


def _outside_ranges(design: Design, batch: ScenarioBatch) -> Iterator[tuple[str, ScenarioWarning]]:
    """Each with its column."""
    covariates, low, high = design.ranges
    values = np.array([batch.covariates[each.column] for each in covariates], float, ndmin=3)
    outside = (values < low) | (values > high)  # [covariates, scenarios, segments]
    if not np.count_nonzero(outside):
        return
    outside &= batch.has_effect
    for covariate, scenarios in zip(covariates, np.any(outside, axis=2), strict=True):
        if scenarios.any():
            detail = (
                f"{covariate.column} is outside its trained range, {covariate.low:.6g} to {covariate.high:.6g}. The "
                "answer assumes that the fitted relation holds there: confirm that the part fails in the same way."
            )
            yield covariate.column, _covariate_extrapolation(scenarios, detail)


def _aliases_broken(design: Design, batch: ScenarioBatch) -> Iterator[ScenarioWarning]:
    """Where a scenario separates a dropped term from the terms that it repeated in training."""
    if not len(design.aliases):
        return
    by_segment = [design.breaks_aliases(batch.during(each), len(batch)) for each in range(batch.segments)]
    for term, scenarios in zip(design.dropped, np.array(by_segment).max(axis=0), strict=True):
        if scenarios.any():
            detail = (
                f"The effect of {term} could not be estimated from the data, but this answer depends on it. It is "
                "assumed to be zero."
            )
            yield _covariate_extrapolation(scenarios, detail)


def tail_warnings(
    model: LifeModel, batch: ScenarioBatch, horizon: Floats, scenarios: Ints
) -> Iterator[ScenarioWarning]:
    """The tail's share of the mean is 1 - (restricted mean to the horizon) / mean."""
    curve = model.curve(batch[scenarios], {})
    within_data = curve.restricted_mean(np.maximum(horizon[scenarios], 0)[None, :, None])
    shares = np.clip(np.nan_to_num(1 - within_data / curve.mean(), nan=1.0), 0, 1).ravel()
    for index in np.flatnonzero(shares >= _LEAST_TAIL_SHARE).tolist():
        share = float(shares[index])
        detail = (
            f"{100 * share:.3g}% of the mean life lies past the last observed age, where the curve is extrapolated. "
            "restricted_mean and quantiles within the data do not depend on that tail."
        )
        warning = ModelWarning(code="tail_extrapolation", detail=detail, tail_share=share)
        yield ScenarioWarning(scenarios[index : index + 1], warning)


def _covariate_extrapolation(scenarios: Bools, detail: str) -> ScenarioWarning:
    return ScenarioWarning(np.flatnonzero(scenarios), ModelWarning(code="covariate_extrapolation", detail=detail))


def _past_the_data(batch: ScenarioBatch, horizon: Floats, late: Bools) -> ScenarioWarning:
    last_observed = (horizon + batch.age)[late].min()
    detail = (
        f"A time or quantile lies past the last observed age, {batch.with_unit(last_observed)}. The answer is "
        "extrapolated, and its bounds assume that the fitted distribution still holds there."
    )
    return ScenarioWarning(np.flatnonzero(late), ModelWarning(code="time_extrapolation", detail=detail))
