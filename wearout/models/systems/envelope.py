"""The classical bounds: each component's own lower and upper curve, put through the structure."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from operator import methodcaller

import numpy as np

from wearout.bounds.estimate import POSITIVE, Estimate, Link
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.systems.components import ParameterSets
from wearout.models.systems.curve import StepSystemCurve
from wearout.models.systems.model import SystemModel
from wearout.models.systems.standby.tables import LOG_ZERO, InterpolationTable, finite_log

_LEVELS = np.exp([-40, -20, -12, -8, -6, -4.5, -3.5, -2.75, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2.25, 3, 4])[None, None]
_BATCH = 2**20


class Envelope(UncertaintyPropagator[Curve]):
    """Its curve has three variants: the estimate, with every component at its best, and at its worst."""

    def __init__(self, model: LifeModel, interval_spec: IntervalSpec, conditions: ScenarioBatch) -> None:
        if interval_spec.fits and conditions.aged:
            detail = "An envelope does not bound a system that has survived to an age. Give the components their ages,"
            raise Refusal("unsupported", f"{detail} or use joint.", at="/propagation")
        self.interval_spec, self.subject = interval_spec, _bounded(interval_spec, model, conditions)

    def estimate(self, measure: Callable[[Curve], Floats], scale: Link = POSITIVE) -> Estimate:
        values = measure(self.subject)
        return (
            Estimate(values[0], values.min(axis=0), values.max(axis=0))
            if self.interval_spec.fits
            else Estimate(values[0])
        )


def _bounded(interval_spec: IntervalSpec, model: LifeModel, conditions: ScenarioBatch) -> Curve:
    fits = tuple({fit.key: fit for fit in model.uncertainties if fit.key in interval_spec.methods}.values())
    if not fits:
        return model.curve(conditions, {})
    if isinstance(model, SystemModel) and not conditions.aged:
        curve = model.flattened.curve(conditions, ParameterSets(3, partial(_bounded, interval_spec)))
        return StepSystemCurve(curve, model.curve(conditions, {})) if curve.is_step_function else curve
    own = replace(interval_spec, fits=fits, methods={fit.key: interval_spec.methods[fit.key] for fit in fits})
    return (_ProfiledBand if own.method in PROFILE_METHODS else _Band)(model, conditions, own)


class _Band(Curve):
    """A component's estimate, and its lower and upper bound at each time."""

    def __init__(self, model: LifeModel, conditions: ScenarioBatch, interval_spec: IntervalSpec) -> None:
        self.spread = UncertaintyPropagator(interval_spec, partial(model.curve, conditions))
        self.is_step_function, self.scenarios = self.spread.subject.is_step_function, len(conditions)

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._at("cumulative_hazard", times)

    def hazard(self, times: Floats) -> Floats:
        return self._at("hazard", times)

    def breaks(self) -> Floats:
        return self.spread.subject.breaks()

    def _at(self, name: str, times: Floats) -> Floats:
        if len(times) > 1:
            return np.array([self._bounds(name, own[None])[side] for side, own in enumerate(times)])
        return self._bounds(name, times)

    def _bounds(self, name: str, times: Floats) -> Floats:
        step = max(1, _BATCH // (self.spread.interval_spec.work_per_point * self.scenarios))
        chunks = np.split(times, range(step, times.shape[2], step), axis=2)
        bounds = np.concatenate([np.array(self.spread.estimate(methodcaller(name, each))) for each in chunks], axis=2)
        return np.where(np.isnan(bounds), bounds[0], bounds)


class _ProfiledBand(_Band):
    """A profile is too slow for every node of a quadrature, so its distance from the estimate is interpolated."""

    def __init__(self, model: LifeModel, conditions: ScenarioBatch, interval_spec: IntervalSpec) -> None:
        super().__init__(model, conditions, interval_spec)

        def distances(name: str, scenario: int) -> InterpolationTable:
            spread = UncertaintyPropagator(interval_spec, partial(model.curve, conditions[scenario : scenario + 1]))
            times = np.unique(np.clip(spread.subject.inverse_cumulative_hazard(_LEVELS), 1e-290, 1e290)).reshape(
                1, 1, -1
            )
            each = [spread.estimate(methodcaller(name, time)) for time in np.split(times, times.size, axis=2)]
            logs = finite_log(np.array(each)[:, :, 0, 0].T)
            return InterpolationTable(
                np.log(times.ravel()), logs - logs[0], smooth=bool((np.abs(logs) < -LOG_ZERO).all())
            )

        self.distances = cache(distances)

    def _bounds(self, name: str, times: Floats) -> Floats:
        at = np.broadcast_to(np.log(times), (1, self.scenarios, times.shape[2]))
        distances = np.stack([self.distances(name, row)(at[:, row]) for row in range(self.scenarios)], axis=1)
        return getattr(self.spread.subject, name)(times) * np.exp(np.clip(distances, LOG_ZERO, -LOG_ZERO))
