"""A part with competing failure modes as a life model, and its stored form."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Floats, Json
from wearout.life.composite import CompositeModel, member_warnings, named_warning
from wearout.life.curve import Curve
from wearout.life.extrapolation import tail_warnings
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.modes.curve import MOST_STEPS, PANEL_H, CompetingCurve
from wearout.models.records import KIND, Record
from wearout.terms.covariate import Covariate

FAMILY = "competing_modes"  # in the version document: a series of Weibulls is no Weibull

# Points of the curve that an incidence takes, with the work of sharing them out.
_POINTS_PER_PANEL = 4
_PANELS_PER_STEP = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class CompetingModes(CompositeModel):
    fits: Mapping[str, LifeModel]  # by mode: the life that the part would have if it had no other
    failures: Mapping[str, int]  # by mode, in the training table
    ties_in_order: bool = False  # whether the fits took tied failures one mode after another
    idle_covariates: Sequence[Covariate] = ()  # of modes that were designed out: a query gives them all the same

    @property
    def members(self) -> Mapping[str, LifeModel]:
        return self.fits

    def with_members(self, members: Mapping[str, LifeModel]) -> Self:
        of_old_members = mode_warnings(self.fits)
        own = [warning for warning in self.warnings if warning not in of_old_members]
        return replace(self, fits=members, warnings=(*own, *mode_warnings(members)))

    @property
    def modes(self) -> Sequence[str]:
        return list(self.fits)

    @property
    def removable_modes(self) -> Sequence[str]:
        return self.modes

    def without_modes(self, modes: Collection[str]) -> LifeModel:
        kept = {mode: fit for mode, fit in self.fits.items() if mode not in modes}
        if len(kept) == len(self.fits):
            return self
        if not kept:
            detail = (
                f"Without {', '.join(self.fits)}, the part has no failure mode left, and the data says nothing of how "
                "it would then fail. Keep at least one of its modes."
            )
            raise Refusal("invalid_request", detail)
        return replace(self.with_members(kept), idle_covariates=self.covariates)

    @property
    def covariates(self) -> Sequence[Covariate]:
        return list(dict.fromkeys([*self.idle_covariates, *super().covariates]))

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        fits = super().uncertainties
        return list(map(_as_summand, fits)) if len(self.fits) > 1 else fits

    def typical_covariates(self, given: Mapping[str, Any]) -> Json:
        typical = super().typical_covariates(given)
        for fit in self.fits.values():
            own = {covariate.column for covariate in fit.covariates}
            typical |= fit.typical_covariates({column: given[column] for column in own & given.keys()})
        return typical

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        curves = {mode: fit.curve(batch, perturbations) for mode, fit in self.fits.items()}
        at_estimate = partial(self.curve, batch, {}) if perturbations else None
        return CompetingCurve(curves, at_estimate, ties_in_order=self.ties_in_order)

    def cost(self) -> EvaluationCost:
        costs = [fit.cost() for fit in self.fits.values()]
        steps = min(sum(self.failures.values()), MOST_STEPS) if self._has_steps else 0
        return EvaluationCost(
            per_point=sum(cost.per_point for cost in costs),
            per_scenario=sum(cost.per_scenario for cost in costs),
            setup_points=max(cost.setup_points for cost in costs),
            closed_forms=False,
            incidence_points=_POINTS_PER_PANEL * (len(PANEL_H) + _PANELS_PER_STEP * steps),
        )

    @property
    def _has_steps(self) -> bool:
        return any(fit.floor_axes for fit in self.uncertainties)

    def horizon(self, batch: ScenarioBatch) -> Floats:
        return np.min([fit.horizon(batch) for fit in self.fits.values()], axis=0)

    def steps(self, batch: ScenarioBatch) -> tuple[Floats, None] | None:
        """Each mode has a tail of its own, so the part's has no one shape."""
        ages = [steps[0] for fit in self.fits.values() if (steps := fit.steps(batch))]
        return (np.unique(np.concatenate(ages)), None) if ages else None

    @property
    def probability_paper(self) -> tuple[str, float]:
        """That of the mode with most failures."""
        return self.fits[max(self.fits, key=self.failures.__getitem__)].probability_paper

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        return [*self._warnings_of_modes(batch, query_range), *self._tail_warnings(batch, query_range)]

    def _warnings_of_modes(self, batch: ScenarioBatch, query_range: QueryRange) -> Iterator[ScenarioWarning]:
        """Each once, with the modes that give it. A mode's own mean is not the part's, so its tail is left out."""
        givers: dict[tuple[str, bytes], tuple[ScenarioWarning, list[str]]] = {}
        for mode, fit in self.fits.items():
            for found in fit.scenario_warnings(batch, query_range):
                if "tail_share" not in found.warning:
                    givers.setdefault((found.warning["detail"], found.scenarios.tobytes()), (found, []))[1].append(mode)
        for (scenarios, warning), modes in givers.values():
            yield ScenarioWarning(scenarios, named_warning("Mode", modes, len(self.fits), warning))

    def _tail_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> Iterator[ScenarioWarning]:
        """As for one fit: a step curve warns wherever its tail is used, and a distribution of a mean past the data."""
        horizon = self.horizon(batch)
        late = query_range.latest > horizon + 1e-12 * (np.abs(horizon) + batch.age)
        if self._has_steps:
            on_tail = late | (query_range.mean is not None)
        else:
            on_tail = ~late & (query_range.furthest > horizon)
        if on_tail.any():
            yield from tail_warnings(self, batch, horizon, np.flatnonzero(on_tail))

    def describe(self) -> Json:
        documents = {mode: fit.describe() for mode, fit in self.fits.items()}
        modes = {
            mode: {
                "family": document["family"],
                "failures": self.failures[mode],
                "parameters": document["parameters"],
                "coefficients": document["coefficients"],
            }
            for mode, document in documents.items()
        }
        method = documents[max(self.fits, key=self.failures.__getitem__)]["method"]
        return super().describe() | {"family": FAMILY, "method": method, "modes": modes}


def _as_summand(fit: Uncertainty) -> Uncertainty:
    return replace(fit, is_summand=True, rivals={family: _as_summand(rival) for family, rival in fit.rivals.items()})


def mode_warnings(fits: Mapping[str, LifeModel]) -> list[ModelWarning]:
    return member_warnings("Mode", {mode: fit.warnings for mode, fit in fits.items()})


def dump(model: CompetingModes) -> Json:
    """The modes are a list, since a user's name cannot be a key of the stored tree."""
    modes = [
        {KIND: "mode", "name": mode, "failures": model.failures[mode], "fit": fit} for mode, fit in model.fits.items()
    ]
    return {
        "time_unit": model.time_unit,
        "warnings": model.warnings,
        "ties_in_order": model.ties_in_order,
        "modes": modes,
    }


def load(stored: Record) -> CompetingModes:
    modes = stored["modes"]
    for mode in modes:
        mode.expect("mode")
    return CompetingModes(
        time_unit=stored["time_unit"],
        warnings=stored["warnings"],
        ties_in_order=stored["ties_in_order"],
        fits={mode["name"]: mode["fit"] for mode in modes},
        failures={mode["name"]: mode["failures"] for mode in modes},
    )
