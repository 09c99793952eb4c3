"""Components, and the batches in which those of one model are evaluated as its scenarios."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from wearout.core.errors import ModelWarning, pointer
from wearout.core.types import Floats, Json
from wearout.core.units import conversion
from wearout.families import FAMILIES
from wearout.life.curve import Curve, RescaledCurve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.part import PartModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import scenario_batch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.parametric.model import FamilyCurve, ParametricModel
from wearout.terms.covariate import Covariate
from wearout.terms.design import Columns


class Component(NamedTuple):
    name: str
    model: LifeModel
    covariates: Json
    age: float  # in `time_unit`, or else in its model's
    time_unit: str | None

    @property
    def kind(self) -> Hashable:
        """The same for components that can share a batch."""
        model = self.model
        if is_datasheet(model):
            form = (model.family, model.time_unit, model.design.covariates, model.design.terms)
            return form, frozenset(self.covariates), self.time_unit
        return model, frozenset(self.covariates), self.time_unit


def is_datasheet(model: LifeModel) -> TypeGuard[ParametricModel]:
    return isinstance(model, ParametricModel) and model.fit_uncertainty is None


class ParameterSets(NamedTuple):
    """The curves to take from each model: its estimate, or the many that bounds are read from."""

    size: int
    curve: Callable[[LifeModel, ScenarioBatch], Curve]

    @classmethod
    def of(cls, perturbations: Perturbations) -> "ParameterSets":
        return cls(max(map(len, perturbations.values()), default=1), partial(_shifted, perturbations))


def _shifted(perturbations: Perturbations, model: LifeModel, conditions: ScenarioBatch) -> Curve:
    return model.curve(conditions, perturbations)


ESTIMATE = ParameterSets.of({})


class ComponentGroup:
    """Components of one `kind`. Its curves' scenarios are the system's for the first component, then for the next."""

    def __init__(self, components: Sequence[Component]) -> None:
        first = components[0]
        self.components, self.size, self.time_unit = components, len(components), first.time_unit
        alike = all(component.model is first.model for component in components)
        self.model = first.model if alike else _Datasheets.of([component.model for component in components])
        self.covariates = [each for each in self.model.covariates if each.column not in first.covariates]
        self.uncertainties = self.model.uncertainties
        self.cost = (
            self.size * self.model.cost().per_point * (2 if any(component.age for component in components) else 1)
        )
        own = [each for each in self.model.covariates if each.column in first.covariates]
        self._own = scenario_batch(
            own if {each.column for each in own} == first.covariates.keys() else self.model.covariates,
            [{"covariates": component.covariates, "age": component.age} for component in components],
            None,
            lambda row, _, column: pointer("components", components[row].name, "covariates", column),
        )

    def curve(self, conditions: ScenarioBatch, variants: ParameterSets) -> Curve:
        curve = variants.curve(self.model, self._conditions(conditions))
        factor = conversion(self.time_unit, conditions.time_unit)
        return curve if factor == 1 else RescaledCurve(curve, factor)

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        factor = conversion(conditions.time_unit, self.time_unit)
        own = (each if each is None else np.tile(factor * (conditions.age + each), self.size) for each in reach)
        return self.model.scenario_warnings(self._conditions(conditions), QueryRange._make(own))

    def horizon(self, conditions: ScenarioBatch) -> Floats:
        """In the system's age."""
        each = self.model.horizon(self._conditions(conditions)).reshape(self.size, -1)
        return each.min(axis=0) * conversion(self.time_unit, conditions.time_unit)

    def _conditions(self, system: ScenarioBatch) -> ScenarioBatch:
        """The components' conditions when the system's age is 0."""
        unit = self.time_unit or system.time_unit
        age = np.repeat(self._own.age, len(system)) * conversion(self.time_unit or self.model.time_unit, unit)
        until = system.until if self.covariates else system.until[:, :0]
        until = np.tile(until * conversion(system.time_unit, unit), (self.size, 1)) + age[:, None]
        shape = (len(age), until.shape[1] + 1)
        own = {
            name: np.broadcast_to(np.repeat(values, len(system), 0), shape)
            for name, values in self._own.covariates.items()
        }
        shared = {each.column: np.tile(system.covariates[each.column], (self.size, 1)) for each in self.covariates}
        return ScenarioBatch(own | shared, age, until, unit)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Datasheets(PartModel):
    """Models from known parameters that differ in nothing else. Each has an equal run of the scenarios."""

    form: ParametricModel
    parameters: Floats  # [models, parameters]

    @classmethod
    def of(cls, models: Sequence[Any]) -> "_Datasheets":
        parameters = np.array([model.parameters for model in models])
        return cls(form=models[0], parameters=parameters, time_unit=models[0].time_unit)

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        parameters = np.repeat(self.parameters, scenarios // len(self.parameters), axis=0).T
        log_scale = parameters[0] + (parameters[1:-1] * self.form.design.matrix(covariates, scenarios)).sum(axis=0)
        return FamilyCurve(FAMILIES[self.form.family], log_scale[None, :, None], np.exp(parameters[-1])[None, :, None])

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.form.covariates

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return ()

    def cost(self) -> EvaluationCost:
        return self.form.cost()

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        return []


MOST_ALIKE = 10


def named(raised: Iterable[tuple[Component, ModelWarning]]) -> list[ModelWarning]:
    """A warning for each component; but one for all, where too many of one version have the same code."""
    groups: dict[tuple[str, str], dict[str, list[ModelWarning]]] = defaultdict(dict)
    for component, warning in raised:
        own = groups[warning["code"], str(component.model.version)].setdefault(component.name, [])
        own += [warning] * (warning not in own)
    cautions = []
    for group in groups.values():
        names = list(group)
        for name in names if len(names) <= MOST_ALIKE else names[:1]:
            lead = f"Component {name}"
            if len(names) > MOST_ALIKE:
                lead += f" (likewise {', '.join(names[1:MOST_ALIKE])} and {len(names) - MOST_ALIKE:,} more)"
            cautions += [each | {"component": name, "detail": f"{lead}: {each['detail']}"} for each in group[name]]
    return cautions


def component_warnings(
    groups: Sequence[ComponentGroup], conditions: ScenarioBatch, reach: QueryRange
) -> list[ScenarioWarning]:
    raised: list[tuple[ComponentGroup, ModelWarning]] = []
    concerning: dict[int, list[tuple[int, int]]] = defaultdict(list)  # for each scenario: a caution and a component
    for group in groups:
        for rows, warning in group.scenario_warnings(conditions, reach):
            for row in rows.tolist():
                concerning[row % len(conditions)].append((len(raised), row // len(conditions)))
            raised.append((group, warning))
    alike = defaultdict(list)
    for scenario, found in concerning.items():
        alike[tuple(found)].append(scenario)
    return [
        ScenarioWarning(np.array(scenarios), warning)
        for found, scenarios in alike.items()
        for warning in named((raised[flag][0].components[place], raised[flag][1]) for flag, place in found)
    ]
