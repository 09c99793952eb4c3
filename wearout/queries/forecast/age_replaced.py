"""The time to the first failure in a place whose part is replaced by a new one on reaching age T.

A part of age a is first replaced after c = max(T - a, 0), and its successors every T. With H₀ for the remaining life
of that part and H for the life of a new one, the cumulative hazard at t = c + k·T + r, where 0 ≤ r < T, is

    H₀(c) + k·H(T) + H(r)

(Barlow and Proschan). A failure brings a new part too, so the failures are a renewal process with these lives.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.queries.forecast.renewal import cum_hazard_within, incidence_within
from wearout.terms.covariate import Covariate


class AgeReplacedCurve(Curve):
    """`remaining` gives H₀ and `new` gives H. `first_due` is c, as [1, scenarios, 1]."""

    def __init__(self, remaining: Curve, new: Curve, first_due: Floats, replace_at: float) -> None:
        self.remaining = remaining
        self.new = new
        self.first_due = first_due
        self.replace_at = replace_at
        self.is_step_function = new.is_step_function
        self.cum_hazard_of_cycle = cum_hazard_within(new, np.full((1, 1, 1), replace_at))  # H(T)

    def cumulative_hazard(self, times: Floats) -> Floats:
        cycles, age = self._cycles_and_age(times)
        of_first_part = cum_hazard_within(self.remaining, np.minimum(times, self.first_due))
        of_whole_cycles = np.nan_to_num(cycles * self.cum_hazard_of_cycle, posinf=np.inf)  # 0·∞ is 0
        return of_first_part + of_whole_cycles + cum_hazard_within(self.new, age)

    def hazard(self, times: Floats) -> Floats:
        _, age = self._cycles_and_age(times)
        return np.where(times < self.first_due, self.remaining.hazard(times), self.new.hazard(age))

    def incidence(self, times: Floats, *, rough: bool = False) -> Mapping[str, Floats]:
        """F₀(c) + S₀(c)·(F(T)·(1 + p + ... + pᵏ⁻¹) + pᵏ·F(r)) for each mode, where p = S(T)."""
        cycles, age = self._cycles_and_age(times)
        of_first_part = incidence_within(self.remaining, np.minimum(times, self.first_due), rough=rough)
        and_a_cycle = np.concatenate([age, np.full((*age.shape[:2], 1), self.replace_at)], axis=-1)
        of_new_parts = incidence_within(self.new, and_a_cycle, rough=rough)

        first_survives = np.exp(-cum_hazard_within(self.remaining, self.first_due))
        of_whole_cycles = np.nan_to_num(cycles * self.cum_hazard_of_cycle, posinf=np.inf)
        cycle_fails = -np.expm1(-self.cum_hazard_of_cycle)
        cycles_begun = np.where(cycle_fails > 0, -np.expm1(-of_whole_cycles) / cycle_fails, cycles)
        return {
            mode: of_first_part[mode]
            + first_survives * (cycles_begun * failed[..., -1:] + np.exp(-of_whole_cycles) * failed[..., :-1])
            for mode, failed in of_new_parts.items()
        }

    def breaks(self) -> Floats:
        """Those of a new part's first two cycles, which show the grid that the later ones lie on."""
        within_cycle = np.minimum(self.new.breaks(), self.replace_at)
        return np.hstack([within_cycle, within_cycle + self.replace_at])

    def _cycles_and_age(self, times: Floats) -> tuple[Floats, Floats]:
        """k and r."""
        since_due = np.maximum(times - self.first_due, 0.0)
        cycles = np.floor(since_due / self.replace_at)
        return cycles, np.clip(np.nan_to_num(since_due - cycles * self.replace_at), 0.0, self.replace_at)


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeReplacedModel(LifeModel):
    part: LifeModel
    replace_at: float  # T, in the time unit of the batches that it is asked about

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.part.covariates

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return self.part.uncertainties

    @property
    def modes(self) -> Sequence[str]:
        return self.part.modes

    @property
    def renewed(self) -> "AgeReplacedModel":
        return replace(self, part=self.part.renewed)

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> AgeReplacedCurve:
        remaining = self.part.curve(batch, perturbations)
        new = self.part.renewed.curve(batch.renewed, perturbations)
        first_due = np.maximum(self.replace_at - batch.age, 0.0)[None, :, None]
        return AgeReplacedCurve(remaining, new, first_due, self.replace_at)

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        return self.part.scenario_warnings(batch, query_range)

    def cost(self) -> EvaluationCost:
        cost = self.part.cost()
        return cost._replace(per_point=2 * cost.per_point + 1, per_scenario=2 * cost.per_scenario)
