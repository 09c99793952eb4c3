"""A hazard rate from the steps of a cumulative hazard, by local linear kernel smoothing.

The steps are gathered into cells. Around each knot, a line is fitted to the cells' rates, weighted by their time at
risk and by an Epanechnikov kernel that spans the nearest failures. A line, unlike a mean, is not biased at the ends of
the data. All this is done on the time scale (t/τ)^p, with p near the Weibull shape: the rate changes little on it, so
smoothing costs little bias.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.models.cox.baseline import Baseline
from wearout.numerics.quadrature import spaced

_CELLS = 120
_FEWEST_FAILURES = 8
_FEWEST_CELLS = 3
_MOST_RISK_SET_RATIO = 1000
_SIGNIFICANT = 3  # standard errors


class SmoothHazard:
    """For a baseline that rises after age 0. A step at age 0 is no rate, and is left out."""

    def __init__(self, baseline: Baseline) -> None:
        self.end = baseline.end
        self.power = _time_power(baseline)

        # Each cell ends at a step, but for a last one without failures that runs to the end of the data.
        edge_steps = baseline.step_at_zero + spaced(baseline.steps - baseline.step_at_zero, _CELLS)
        edges = self._scaled(np.concatenate([[baseline.start], baseline.time[edge_steps[1:]], [baseline.end]]))
        edge_steps = np.append(edge_steps, edge_steps[-1])
        middles = (edges[:-1] + edges[1:]) / 2
        widths = np.diff(edges)[:, None]
        rises = np.diff(baseline.cum_hazard[edge_steps])
        failures = np.diff(baseline.cum_failures[edge_steps])
        at_risk = np.where(rises > 0, failures / rises, 0.0)
        at_risk[-1] = at_risk[-2] / 2
        self.knots = np.append(middles, 1.0)

        # From here, [knots, cells].
        offsets = middles - self.knots[:, None]
        offsets /= _bandwidths(np.abs(offsets), failures)
        mean_weights = np.maximum(1 - offsets**2, 0) * at_risk
        # A cell with a far greater risk set would drown the knot's own, whose rate must then be far higher.
        at_risk_at_knot = np.append(at_risk, at_risk[-1])[:, None]
        mean_weights[at_risk > _MOST_RISK_SET_RATIO * at_risk_at_knot] = 0.0
        mean_weights /= mean_weights @ widths
        centre = (mean_weights * offsets) @ widths
        variance = (mean_weights * (offsets - centre) ** 2) @ widths
        line_weights = mean_weights * (1 - centre * (offsets - centre) / (variance + 1e-3))

        local_mean = mean_weights @ rises[:, None]
        local_line = line_weights @ rises[:, None]
        # Below the mean, the line becomes mean·exp(line/mean - 1), which stays positive (Jones and Foster, 1996).
        ratio = np.minimum(local_line / local_mean, 1)
        greater = np.maximum(local_mean, local_line)
        self.log_rate = (np.log(greater) + ratio - 1).ravel()

        influence = (line_weights + (1 - ratio) * mean_weights) / greater  # d log_rate / d rises
        errors = influence * np.sqrt(np.diff(baseline.variance[edge_steps]))
        in_block = baseline.block_of(edge_steps[1:])[:, None] == np.arange(baseline.blocks)
        by_block = np.copysign(np.sqrt(errors**2 @ in_block), errors @ in_block)
        by_coefficient = influence @ np.diff(baseline.coefficient_gradient[edge_steps], axis=0)
        self.gradient = baseline.joined_gradient(by_coefficient, by_block)

    def log_hazard(self, ages: Floats) -> tuple[Floats, Floats]:
        """ln h0, and its gradient [..., axes], interpolated between the knots. It is constant before the first."""
        scaled = np.clip(self._scaled(ages), self.knots[0], 1.0)
        place = np.interp(scaled, self.knots, np.arange(len(self.knots)))
        below = np.minimum(place.astype(np.intp), len(self.knots) - 2)
        share = place - below
        log_rate = self.log_rate[below] * (1 - share) + self.log_rate[below + 1] * share
        gradient = self.gradient[below] * (1 - share[..., None]) + self.gradient[below + 1] * share[..., None]
        log_jacobian = np.log(self.power / self.end) + (1 - 1 / self.power) * np.log(scaled)
        return log_rate + log_jacobian, gradient

    def _scaled(self, ages: Floats) -> Floats:
        return (ages / self.end) ** self.power


def _time_power(baseline: Baseline) -> float:
    """p: the Weibull shape, or that of the first failures where it plainly differs, since p matters most near zero.

    It is 1 unless the data says otherwise, so that a constant hazard stays constant down to age 0.
    """
    shape = baseline.shape
    error = baseline.log_shape_error
    first = baseline.step_at_zero
    time = baseline.time[first:]
    cum_hazard = baseline.cum_hazard[first:] - baseline.cum_hazard[first]
    cum_failures = baseline.cum_failures[first:] - baseline.cum_failures[first]
    last = int(cum_failures.searchsorted(_failures_per_window(cum_failures[-1])))
    if baseline.start == 0 and last >= _FEWEST_FAILURES:
        # For a Weibull, H(T) / ∫ ln(T/t) dH(t) over 0 to T is the shape.
        middles = (time[:last] + time[1 : last + 1]) / 2
        early_shape = cum_hazard[last] / (np.diff(cum_hazard[: last + 1]) @ np.log(time[last] / middles))
        early_error = 1 / np.sqrt(last)
        if abs(np.log(early_shape / shape)) > _SIGNIFICANT * early_error:
            shape, error = early_shape, early_error
    if abs(np.log(shape)) > _SIGNIFICANT * error:
        return float(np.clip(shape, 0.2, 6))
    return 1.0


def _failures_per_window(failures: float) -> float:
    return min(max(1.25 * failures**0.8, _FEWEST_FAILURES), failures)


def _bandwidths(distances: Floats, failures: Floats) -> Floats:
    """Nearest-neighbour bandwidths [knots, 1]: a little more than the distance that takes in enough failures."""
    by_distance = np.argsort(distances, axis=1, kind="stable")
    has_enough = failures[by_distance].cumsum(axis=1) >= _failures_per_window(failures.sum())
    rank = np.clip(has_enough.argmax(axis=1), _FEWEST_CELLS - 1, len(failures) - 1)
    farthest = np.take_along_axis(by_distance, rank[:, None], axis=1)
    return 1.2 * np.take_along_axis(distances, farthest, axis=1)
