"""The outputs of a prediction, each read off the curve with its bounds, for every kind of model.

Bounds on survival S = exp(-H) and on the failure probability 1 - S are those of the cumulative hazard H, transformed.
The quantile at a fraction failed p is the time at which H = -ln(1 - p). A repairable machine expects H failures.
Those on a mode's incidence F are likewise those of its cumulative subdistribution hazard, -ln(1 - F).
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator, quantile_estimate
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.uncertainty import DRAWS

OVER_TIME = (
    "survival",
    "failure_probability",
    "hazard",
    "cumulative_hazard",
    "density",
    "restricted_mean",
    "expected_failures",
)
OUTPUTS = (*OVER_TIME, "mttf", "quantiles")
DEFAULT_OUTPUTS = ("survival", "hazard", "mttf", "quantiles")
INCIDENCE = "incidence"  # in a request, it stands for one output over time for each failure mode

_MOST_VALUES = 2**21  # parameter sets times points, evaluated at once
_POINTS_PER_QUANTILE = 4  # a quantile that is found as a root takes the memory of so many times
_FROM_CUM_HAZARD = ("survival", "failure_probability", "expected_failures")


def incidence_output(mode: str) -> str:
    return f"{INCIDENCE}_{mode}"


def mode_of(output: str) -> str | None:
    """The mode whose incidence this output is, if it is one."""
    name, _, mode = output.partition("_")
    return mode if name == INCIDENCE else None


def outputs_of(model: LifeModel, asked: Sequence[str]) -> list[str]:
    """The names of the `Outputs` among those that a query asks for, each once."""
    names = [name for name in asked if name in OUTPUTS or mode_of(name)]
    if "expected_failures" in names and not model.is_repairable:
        detail = (
            "expected_failures needs a repairable machine, of family power_law. For parts that are renewed when they "
            "fail, ask for a forecast with replace: true."
        )
        raise Refusal("unsupported", detail, at="/outputs")
    if INCIDENCE in asked:
        if not model.modes:
            detail = "incidence needs a part that was trained with columns.mode. For a system, ask for importance."
            raise Refusal("unsupported", detail, at="/outputs")
        names += map(incidence_output, model.modes)
    return list(dict.fromkeys(names))


class Outputs:
    """The outputs with these `names`, at these `times` and `fractions` failed."""

    def __init__(self, names: Sequence[str], times: Floats, fractions: Floats) -> None:
        self.names = names
        self.times = times
        self.fractions = fractions

    def of(self, propagator: UncertaintyPropagator[Curve]) -> list[Estimate]:
        """For each name, [scenarios, times or quantiles]; the mean's is [scenarios, 1]."""
        most_points = max(1, _MOST_VALUES // _parameter_sets(propagator.interval_spec))
        if len(self.times) + _POINTS_PER_QUANTILE * len(self.fractions) <= most_points:
            return self._all_at_once(propagator)
        estimates = []
        for name in self.names:
            pieces = [part._all_at_once(propagator)[0] for part in self._parts(name, most_points)]
            estimates.append(joined(pieces, axis=1))
        return estimates

    def _parts(self, name: str, most_points: int) -> Iterator["Outputs"]:
        """One output, at a few of its times or fractions each."""
        if name == "mttf":
            yield Outputs([name], self.times, self.fractions)
        elif name == "quantiles":
            for fractions in _split(self.fractions, max(1, most_points // _POINTS_PER_QUANTILE)):
                yield Outputs([name], self.times, fractions)
        else:
            for times in _split(self.times, most_points):
                yield Outputs([name], times, self.fractions)

    def _all_at_once(self, propagator: UncertaintyPropagator[Curve]) -> list[Estimate]:
        checkpoint()
        times = self.times[None, None]
        quantile_cum_hazards = -np.log1p(-self.fractions)[None, None]
        measures = {
            "cumulative_hazard": lambda curve: curve.cumulative_hazard(times),
            "hazard": lambda curve: curve.hazard(times),
            "restricted_mean": lambda curve: curve.restricted_mean(times),
            "mttf": lambda curve: curve.mean(),
            "quantiles": lambda curve: curve.inverse_cumulative_hazard(quantile_cum_hazards),
        }
        needed = self.measured.names

        measured = {}
        if propagator.subject.is_step_function and "quantiles" in needed:
            measured["quantiles"] = quantile_estimate(propagator, quantile_cum_hazards)
        if "density" in needed:
            # `estimates` may skip draws, which is safe only for a measure that is monotone in the scale of life.
            measured["density"] = propagator.estimate(lambda curve: _density(curve, times))
        of_every_mode = cache(partial(subdistribution_hazards, times=times))

        def of_mode(mode: str, curve: Curve) -> Floats:
            return of_every_mode(curve)[mode]

        measured |= {name: propagator.estimate(partial(of_mode, mode)) for name in needed if (mode := mode_of(name))}
        remaining = [name for name in needed if name not in measured]
        estimates = propagator.estimates([measures[name] for name in remaining])
        measured.update(zip(remaining, estimates, strict=True))
        return self.from_measured(measured)

    @property
    def measured(self) -> "Outputs":
        """The positive quantities from which these outputs follow."""
        names = dict.fromkeys("cumulative_hazard" if name in _FROM_CUM_HAZARD else name for name in self.names)
        return Outputs(list(names), self.times, self.fractions)

    def from_measured(self, measured: dict[str, Estimate]) -> list[Estimate]:
        return [self._output(name, measured) for name in self.names]

    def _output(self, name: str, measured: dict[str, Estimate]) -> Estimate:
        match name:
            case "survival":
                return measured["cumulative_hazard"].falling(lambda cum_hazard: np.exp(-cum_hazard))
            case "failure_probability":
                return measured["cumulative_hazard"].rising(lambda cum_hazard: -np.expm1(-cum_hazard))
            case "expected_failures":
                return measured["cumulative_hazard"]
            case "restricted_mean":  # a Wald bound may pass the time to which the mean is restricted
                return measured[name].rising(lambda mean: np.minimum(mean, self.times))
        if mode_of(name):
            return measured[name].rising(lambda cum_hazard: -np.expm1(-cum_hazard))
        return measured[name]


def subdistribution_hazards(curve: Curve, times: Floats) -> dict[str, Floats]:
    """For each mode, -ln(1 - F). Near F = 1 that difference has no digits, so it is summed from the other outcomes."""
    incidence = curve.incidence(times)
    survival = np.exp(-curve.cumulative_hazard(times))
    cum_hazards = {}
    for mode, failed in incidence.items():
        cum_hazards[mode] = -np.log1p(-failed)
        if (failed > 0.5).any():
            spared = sum((other for other in incidence.values() if other is not failed), survival)
            cum_hazards[mode] = np.where(failed > 0.5, -np.log(spared), cum_hazards[mode])
    return cum_hazards


def _density(curve: Curve, times: Floats) -> Floats:
    """f = h·S, and 0 where S is 0, even if h is infinite there."""
    survival = np.exp(-curve.cumulative_hazard(times))
    return np.where(survival > 0, curve.hazard(times) * survival, 0.0)


def _parameter_sets(interval_spec: IntervalSpec) -> int:
    if interval_spec.uses_draws:
        return DRAWS
    return max(map(len, interval_spec.perturbations.values()), default=1)


def _split(values: Floats, size: int) -> list[Floats]:
    """In order, `size` at a time. An empty array gives one empty part."""
    return np.split(values, range(size, len(values), size))
