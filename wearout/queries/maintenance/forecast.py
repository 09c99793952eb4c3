"""How many units of a fleet will fail by each horizon, how many spares that takes, and which units are at risk."""

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Json
from wearout.life.model import LifeModel, ScenarioWarning
from wearout.queries.answers import answer, shown
from wearout.queries.maintenance.fleet import fleet_of
from wearout.queries.maintenance.risks import Risks
from wearout.queries.maintenance.totals import totals
from wearout.queries.warnings import summarised, warnings_of_many
from wearout.queries.work import Size, check_work, size_of_estimates, size_of_scenarios

_ENTRY_BYTES, _RISK_BYTES = 500, 100  # of the answer's lists

_NO_STEP = ModelWarning(
    code="few_failures",
    detail="No unit in the data failed at the ages that these pass through, so a step curve gives them no risk at all. "
    "Use a longer horizon, or a parametric family.",
)
_UNBOUNDED = ModelWarning(
    code="infinite_value",
    detail="The fit allows lives so short that the count has no limit at this level, so it is given as null. "
    "Lower the confidence or service_level, or gather more failures.",
)


@np.errstate(all="ignore")
def forecast(model: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `ForecastSchema`."""
    horizons = np.array(query["horizons"], float)
    if len(query["units"]) * len(horizons) > limits.max_points:
        detail = f"Entries times horizons may be at most {limits.max_points:,}. Ask for fewer horizons at once."
        raise Refusal("too_large", detail, at="/horizons")
    interval_spec = IntervalSpec.of(model.uncertainties, query)
    slopes = interval_spec.as_wald()
    if interval_spec.method in PROFILE_METHODS:
        if not interval_spec.automatic:
            detail = (
                f"A forecast cannot give {interval_spec.method} bounds: its count is mixed over a distribution of the "
                "parameters, and a likelihood ratio has none. Use auto, calibrated, wald or none."
            )
            raise Refusal("unsupported", detail, at="/bounds")
        interval_spec = slopes
    # A model with closed forms spends its setup on means, which a forecast does not ask for.
    entries = len(query["units"])
    curves = 0 if model.cost().closed_forms else 3 * entries
    check_work(model, slopes, entries * len(horizons), limits, curves, _size(model, query))
    ids, fleet = fleet_of(model, query)

    risks = Risks(model, fleet, horizons, interval_spec, renewed=query["replace"])
    levels = np.array([interval_spec.tail, 1 - interval_spec.tail, query["service_level"]])
    expected, (lower, upper, spares), groups = totals(risks, levels)
    probability = risks.failure_probability().sided(query["sides"])
    order = np.argsort(-risks.spent[:, -1], kind="stable").tolist()

    flags = warnings_of_many(model, fleet.conditions, fleet.usage_rate * horizons.max())
    riskless = ((risks.spent == 0) & (fleet.spans(horizons)[0] > 0)).any(axis=1)
    if riskless.any() and model.curve(fleet.conditions[:1], {}).is_step_function:
        flags.append(ScenarioWarning(riskless.nonzero()[0], _NO_STEP))
    warnings = [*model.warnings, *summarised(flags, fleet.count, lambda entry: str(ids[entry])[:80])]
    failures = Estimate(expected, lower, upper).sided(query["sides"])
    if any(end is not None and not np.isfinite(end).all() for end in (*failures, spares)):
        warnings.append(_UNBOUNDED)
    return answer(query, fleet.conditions.time_unit, interval_spec, warnings) | {
        "model": model.version,
        "horizons": horizons,
        "service_level": query["service_level"],
        "replace": query["replace"],
        "groups": groups if groups < len(fleet) else None,
        "failures": {"estimate": expected, "lower": _whole(failures.lower), "upper": _whole(failures.upper)},
        "spares": _whole(spares),
        "units": [{"id": ids[entry], "failure_probability": shown(probability, entry)} for entry in order],
    }


def _size(model: LifeModel, query: Json) -> Size:
    entries = len(query["units"])
    columns = {each.column for each in model.covariates}.union(query.get("covariates", ()))
    risks = entries * len(query["horizons"])
    listed = Size(entries * _ENTRY_BYTES + risks * _RISK_BYTES)
    return size_of_scenarios(entries, len(columns)).plus(size_of_estimates(risks)).plus(listed)


def _whole(counts: Floats | None) -> list[int | None] | None:
    return None if counts is None else [int(count) if np.isfinite(count) else None for count in counts]
