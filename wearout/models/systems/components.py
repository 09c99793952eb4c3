"""Components, and the groups in which they are evaluated.

Components that differ only in their covariates' values and ages are, to their model, just different scenarios. So one
call gives the curves of a whole group, and its warnings, which are then put in the components' names.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from wearout.core.errors import ModelWarning, Refusal, pointer
from wearout.core.types import Floats, Json
from wearout.core.units import conversion
from wearout.families import FAMILIES
from wearout.life.curve import Curve, PiecewiseCurve, RescaledCurve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.part import PartModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import loads_of, place_in_loads, scenario_batch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.parametric.model import FamilyCurve, ParametricModel
from wearout.terms.covariate import Covariate
from wearout.terms.design import Columns

MOST_ALIKE = 10  # components whose warnings of one code are each reported


class Component(NamedTuple):
    name: str
    model: LifeModel
    covariates: Json  # those that it sets; the query gives the rest
    age: float  # in `time_unit`, or else in its model's
    time_unit: str | None
    loads: Json  # its own `profile`, on its own age, or its `cycle`; under that name
    damage: str | None  # None leaves the rule for changing loads to the query

    @property
    def columns(self) -> frozenset[str]:
        """The covariates that it sets."""
        return frozenset(self.covariates).union(*(segment["covariates"] for segment in loads_of(self.loads)))

    @property
    def renewed(self) -> "Component":
        """A new part in its place, which meets the loads that still lay ahead of this one."""
        loads = self.loads
        if "profile" in loads:
            *changing, last = loads["profile"]
            ahead = [each | {"until": each["until"] - self.age} for each in changing if each["until"] > self.age]
            loads = {"profile": [*ahead, last]}
        return self._replace(model=self.model.renewed, age=0.0, loads=loads)

    @property
    def group_key(self) -> Hashable:
        """Equal for components that can share a group. Datasheet models may differ in their parameters."""
        model = self.model
        form: Hashable = model
        if is_datasheet(model):
            form = (model.family, model.time_unit, model.design.covariates, model.design.terms)
        return form, self.columns, self.time_unit, len(loads_of(self.loads)) > 1, self.damage


def is_datasheet(model: LifeModel) -> TypeGuard[ParametricModel]:
    """Whether it is a distribution whose parameters were given, not fitted."""
    return isinstance(model, ParametricModel) and model.fit_uncertainty is None


class ParameterSets(NamedTuple):
    """How to get each model's curve: at its estimate alone, or at the many parameter sets that give bounds."""

    size: int  # how many
    curve: Callable[[LifeModel, ScenarioBatch], Curve]

    @classmethod
    def of(cls, perturbations: Perturbations) -> "ParameterSets":
        size = max(map(len, perturbations.values()), default=1)
        return cls(size, partial(_perturbed_curve, perturbations))


def _perturbed_curve(perturbations: Perturbations, model: LifeModel, batch: ScenarioBatch) -> Curve:
    return model.curve(batch, perturbations)


ESTIMATE = ParameterSets.of({})


class ComponentGroup:
    """Components with one `group_key`.

    Its curve's scenarios are [components × the system's]: all those of the first component, then of the next.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        first = components[0]
        self.components = components
        self.size = len(components)
        self.time_unit = first.time_unit
        self.damage = first.damage
        self.model = first.model
        if any(component.model is not first.model for component in components):
            self.model = _Datasheets.of([component.model for component in components])
        self.covariates = [each for each in self.model.covariates if each.column not in first.columns]
        self.uncertainties = self.model.uncertainties
        self.cost = self.size * self.model.cost().per_point
        if any(component.age for component in components):
            self.cost *= 2
        self._own = self._own_values()
        self.cost *= self._own.segments

    def curve(self, batch: ScenarioBatch, sets: ParameterSets) -> Curve:
        """From the system's age 0, in the batch's time unit."""
        own_batch = self._component_batch(batch)
        curve = sets.curve(self.model, own_batch)
        if self.restarts_at_age(batch, sets):
            age = np.tile(batch.age, self.size) * conversion(batch.time_unit, own_batch.time_unit)
            from_age = sets.curve(self.model, replace(own_batch, age=own_batch.age + age))
            curve = PiecewiseCurve([curve, from_age], [np.zeros((1, len(age), 1)), age[None, :, None]])
        factor = conversion(self.time_unit, batch.time_unit)
        return curve if factor == 1 else RescaledCurve(curve, factor)

    def restarts_at_age(self, batch: ScenarioBatch, sets: ParameterSets) -> bool:
        """Whether it is built anew from the system's age on.

        A step curve's error in a window, and its floor there, are more than the difference of those at the two ends.
        """
        return sets.size > 1 and any(fit.floor_axes for fit in self.uncertainties) and batch.aged

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        factor = conversion(batch.time_unit, self.time_unit)

        def from_age_zero(time: Floats | float | None) -> Floats | None:
            return None if time is None else np.tile(factor * (batch.age + time), self.size)

        own_range = QueryRange._make(map(from_age_zero, query_range))
        return self.model.scenario_warnings(self._component_batch(batch), own_range)

    def horizon(self, batch: ScenarioBatch) -> Floats:
        """[scenarios]: the system's age at which the first of them passes the end of its data."""
        horizons = self.model.horizon(self._component_batch(batch)).reshape(self.size, -1)
        return horizons.min(axis=0) * conversion(self.time_unit, batch.time_unit)

    def _own_values(self) -> ScenarioBatch:
        """A scenario for each component, with its age and the covariates that it sets. They are checked here."""
        columns = self.components[0].columns
        covariates: Sequence[Covariate] = [each for each in self.model.covariates if each.column in columns]
        if {each.column for each in covariates} != columns:
            covariates = self.model.covariates  # so that the refusal of an unknown column lists them all

        def locate(row: int, segment: int, column: str) -> str:
            component = self.components[row]
            place = place_in_loads(component.loads, segment, column) or pointer("covariates", column)
            return pointer("components", component.name) + place

        scenarios = [{"covariates": each.covariates, "age": each.age} | each.loads for each in self.components]
        return scenario_batch(covariates, scenarios, None, locate)

    def _component_batch(self, system: ScenarioBatch) -> ScenarioBatch:
        """Each component in each of the system's scenarios, as it is when the system's age is 0."""
        unit = self.time_unit or system.time_unit
        to_unit = conversion(self.time_unit or self.model.time_unit, unit)
        own = self._own[np.repeat(np.arange(self.size), len(system))]
        age = own.age * to_unit
        damage = self.damage or system.damage
        if not self.covariates:  # then the query's loads do not concern it
            return ScenarioBatch(own.covariates, age, own.until * to_unit, unit, own.share, damage)

        taken = system[np.tile(np.arange(len(system)), self.size)]
        from_query = {each.column: taken.covariates[each.column] for each in self.covariates}
        if own.segments == 1:  # the query's profile is on the system's age
            until = taken.until * conversion(system.time_unit, unit) + age[:, None]
            share = taken.share
        else:
            self._check_query_is_steady(system)
            until, share = own.until * to_unit, own.share
            from_query = {column: values[:, :1] for column, values in from_query.items()}
        shape = (len(age), until.shape[1] + 1)
        covariates = {name: np.broadcast_to(each, shape) for name, each in {**own.covariates, **from_query}.items()}
        return ScenarioBatch(covariates, age, until, unit, share, damage)

    def _check_query_is_steady(self, system: ScenarioBatch) -> None:
        for column in (each.column for each in self.covariates):
            if system.changes([column]).any():
                detail = (
                    f"Component {self.components[0].name} has a profile or cycle of its own, so the query's cannot "
                    f"also change its {column}. Give the changes of {column} in the component's own."
                )
                raise Refusal("unsupported", detail, at="/profile" if system.share is None else "/cycle")


@dataclass(frozen=True, kw_only=True, eq=False)
class _Datasheets(PartModel):
    """Datasheet models that differ only in their parameters, as one. Each has an equal run of the scenarios."""

    form: ParametricModel  # any one of them
    parameters: Floats  # [models, parameters]: the intercept of ln scale, the coefficients, and ln shape

    @classmethod
    def of(cls, models: Sequence[Any]) -> "_Datasheets":
        parameters = np.array([model.parameters for model in models])
        return cls(form=models[0], parameters=parameters, time_unit=models[0].time_unit)

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        parameters = np.repeat(self.parameters, scenarios // len(self.parameters), axis=0).T
        intercept, coefficients, log_shape = parameters[0], parameters[1:-1], parameters[-1]
        log_scale = intercept + (coefficients * self.form.design.matrix(covariates, scenarios)).sum(axis=0)
        return FamilyCurve(FAMILIES[self.form.family], log_scale[None, :, None], np.exp(log_shape)[None, :, None])

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.form.covariates

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return ()

    @property
    def has_scale(self) -> bool:
        return True

    def cost(self) -> EvaluationCost:
        return self.form.cost()

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        return self.damage_warnings(batch)


def named_warnings(raised: Iterable[tuple[Component, ModelWarning]]) -> list[ModelWarning]:
    """Each warning with its component's name; but one for all, where many of one version have the same code."""
    alike: dict[tuple[str, str], dict[str, list[ModelWarning]]] = defaultdict(dict)
    for component, warning in raised:
        by_name = alike[warning["code"], str(component.model.version)]
        own = by_name.setdefault(component.name, [])
        if warning not in own:
            own.append(warning)

    warnings = []
    for by_name in alike.values():
        names = list(by_name)
        others = ""
        if len(names) > MOST_ALIKE:
            others = f" (likewise {', '.join(names[1:MOST_ALIKE])} and {len(names) - MOST_ALIKE:,} more)"
            names = names[:1]
        for name in names:
            for warning in by_name[name]:
                detail = f"Component {name}{others}: {warning['detail']}"
                warnings.append(warning | {"component": name, "detail": detail})
    return warnings


def component_warnings(
    groups: Sequence[ComponentGroup], batch: ScenarioBatch, query_range: QueryRange
) -> list[ScenarioWarning]:
    """The groups' scenario warnings as the system's."""
    raised: list[tuple[ComponentGroup, ModelWarning]] = []
    by_scenario: dict[int, list[tuple[int, int]]] = defaultdict(list)  # indices into `raised`, and into its group
    for group in groups:
        for rows, warning in group.scenario_warnings(batch, query_range):
            for row in rows.tolist():
                component, scenario = divmod(row, len(batch))
                by_scenario[scenario].append((len(raised), component))
            raised.append((group, warning))

    # Scenarios with the same warnings about the same components are worded once.
    alike = defaultdict(list)
    for scenario, found in by_scenario.items():
        alike[tuple(found)].append(scenario)
    warnings = []
    for indices, scenarios in alike.items():
        pairs = []
        for index, component in indices:
            group, warning = raised[index]
            pairs.append((group.components[component], warning))
        warnings += [ScenarioWarning(np.array(scenarios), warning) for warning in named_warnings(pairs)]
    return warnings
