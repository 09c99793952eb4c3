"""Envelope bounds: each component's own lower curve, and then its upper curve, put through the structure.

A coherent system's H rises with every Hᵢ, so these are the best and the worst system within the components' bounds.
They have no stated coverage. Every curve here has three sets: the estimate, the lower bound on H, and the upper.
"""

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
from wearout.models.systems.curve import Quantity, StepSystemCurve
from wearout.models.systems.model import SystemModel
from wearout.models.systems.standby.tables import LOG_ZERO, InterpolationTable, finite_log

_MOST_VALUES = 2**20  # in one chunk of times
# The cumulative hazards at which profile likelihood bounds are computed.
_KNOT_H = np.exp([-40, -20, -12, -8, -6, -4.5, -3.5, -2.75, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2.25, 3, 4])
_TIME_RANGE = (1e-290, 1e290)


class Envelope(UncertaintyPropagator[Curve]):
    """The bounds on a measure are the least and greatest of its three values."""

    def __init__(self, model: LifeModel, interval_spec: IntervalSpec, batch: ScenarioBatch) -> None:
        if interval_spec.fits and batch.aged:
            detail = "Envelope bounds are not valid for a system that is given an age. Give the components their ages,"
            raise Refusal("unsupported", f"{detail} or use joint.", at="/propagation")
        self.interval_spec = interval_spec
        self.subject = _envelope_curve(interval_spec, model, batch)
        self.rivals = []  # each component's band spans its own

    def _own_estimate(self, measure: Callable[[Curve], Floats], link: Link = POSITIVE) -> Estimate:
        values = measure(self.subject)
        if not self.interval_spec.fits:
            return Estimate(values[0])
        return Estimate(values[0], values.min(axis=0), values.max(axis=0))


def _envelope_curve(interval_spec: IntervalSpec, model: LifeModel, batch: ScenarioBatch) -> Curve:
    """Of a system or any component. An inner system with an age gets its own joint bounds, as a part does."""
    fits = {fit.key: fit for fit in model.uncertainties if fit.key in interval_spec.methods}
    if not fits:
        return model.curve(batch, {})
    if isinstance(model, SystemModel) and not batch.aged:
        curve = model.flattened.curve(batch, ParameterSets(3, partial(_envelope_curve, interval_spec)))
        return StepSystemCurve(curve, model.curve(batch, {})) if curve.is_step_function else curve
    own_spec = replace(
        interval_spec, fits=tuple(fits.values()), methods={key: interval_spec.methods[key] for key in fits}
    )
    if own_spec.method in PROFILE_METHODS:
        return _ProfileLikelihoodBand(model, batch, own_spec)
    return _PointwiseBand(model, batch, own_spec)


class _PointwiseBand(Curve):
    """A component's estimate, and its lower and upper bound at each time."""

    def __init__(self, model: LifeModel, batch: ScenarioBatch, interval_spec: IntervalSpec) -> None:
        self.propagator = UncertaintyPropagator(interval_spec, partial(model.curve, batch))
        self.is_step_function = self.propagator.subject.is_step_function
        self.scenarios = len(batch)

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._values("cumulative_hazard", times)

    def hazard(self, times: Floats) -> Floats:
        return self._values("hazard", times)

    def breaks(self) -> Floats:
        return self.propagator.subject.breaks()

    def _values(self, quantity: Quantity, times: Floats) -> Floats:
        if len(times) == 1:
            return self._band(quantity, times)
        return np.array([self._band(quantity, own_times[None])[index] for index, own_times in enumerate(times)])

    def _band(self, quantity: Quantity, times: Floats) -> Floats:
        """[3, scenarios, times], at times that the three share. A bound that cannot be had is the estimate."""
        step = max(1, _MOST_VALUES // (self.propagator.interval_spec.work_per_point * self.scenarios))
        chunks = np.split(times, range(step, times.shape[2], step), axis=2)
        estimates = [np.array(self.propagator.estimate(methodcaller(quantity, chunk))) for chunk in chunks]
        band = np.concatenate(estimates, axis=2)
        return np.where(np.isnan(band), band[0], band)


class _ProfileLikelihoodBand(_PointwiseBand):
    """These bounds are too slow for every node of a quadrature, so ln(bound / estimate) is interpolated in ln t."""

    def __init__(self, model: LifeModel, batch: ScenarioBatch, interval_spec: IntervalSpec) -> None:
        super().__init__(model, batch, interval_spec)

        @cache
        def log_ratios(quantity: Quantity, scenario: int) -> InterpolationTable:
            propagator = UncertaintyPropagator(interval_spec, partial(model.curve, batch[scenario : scenario + 1]))
            knots = propagator.subject.inverse_cumulative_hazard(_KNOT_H[None, None])
            knots = np.unique(np.clip(knots, *_TIME_RANGE))
            estimates = [propagator.estimate(methodcaller(quantity, np.full((1, 1, 1), time))) for time in knots]
            log_band = finite_log(np.array(estimates)[:, :, 0, 0].T)  # [3, knots]
            all_finite = bool((np.abs(log_band) < -LOG_ZERO).all())
            return InterpolationTable(np.log(knots), log_band - log_band[0], smooth=all_finite)

        self.log_ratios = log_ratios

    def _band(self, quantity: Quantity, times: Floats) -> Floats:
        log_times = np.broadcast_to(np.log(times), (1, self.scenarios, times.shape[2]))
        by_scenario = [self.log_ratios(quantity, row)(log_times[:, row]) for row in range(self.scenarios)]
        ratios = np.exp(np.clip(np.stack(by_scenario, axis=1), LOG_ZERO, -LOG_ZERO))
        return getattr(self.propagator.subject, quantity)(times) * ratios
