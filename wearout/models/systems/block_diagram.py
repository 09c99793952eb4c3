"""A structure made ready to evaluate: blocks that give curves, and the circuit that joins them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.life.curve import Curve
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Uncertainty
from wearout.models.systems.components import ESTIMATE, Component, ComponentGroup, ParameterSets
from wearout.models.systems.curve import BlockCurve, SystemCurve
from wearout.models.systems.standby.cold_standby import StackedScenarios, count_convolutions, standby_lifetime
from wearout.models.systems.standby.sums import ConvolutionBudget, Lifetime, TabulatedLifetime
from wearout.models.systems.structure.modules import Module, StandbyModule, parts_of
from wearout.models.systems.structure.structure_function import Leaf, StructureFunction, leaves_of
from wearout.models.systems.structure.tree import Part
from wearout.terms.covariate import Covariate

_MOST_UNSAMPLED = 40  # the cost of a member
_KEPT_TABLES = 16

_Row = tuple[tuple[str, Any], ...]  # one scenario's covariates


class _Tables(NamedTuple):
    """A standby in one scenario, and the effort that it took."""

    conditions: ScenarioBatch
    members: list[Lifetime]
    whole: Lifetime
    work: float
    convolutions: int


class BlockDiagram:
    def __init__(self, root: Module, components: Mapping[Part, Component]) -> None:
        kinds = _by_kind(leaves_of(root), components)
        self.leaves: list[Leaf] = [leaf for alike in kinds for leaf in alike]
        self.structure_function = StructureFunction(root, self.leaves)
        self.blocks = [
            ComponentGroup([components[part] for part in alike])
            if isinstance(alike[0], Part)
            else StandbyBlock(alike, components)
            for alike in kinds
        ]
        self.rows = [slice(*ends) for ends in pairwise([0, *accumulate(block.size for block in self.blocks)])]
        self.covariates, self.uncertainties = _gathered(self.blocks)
        self.cost: float = self.structure_function.cost + sum(block.cost for block in self.blocks)

    @property
    def groups(self) -> list[ComponentGroup]:
        """Those inside standbys too."""
        return [
            group for block in self.blocks for group in ([block] if isinstance(block, ComponentGroup) else block.groups)
        ]

    def convolutions(self, conditions: ScenarioBatch) -> int:
        return sum(
            len(set(block.scenarios(conditions)))
            * (block.convolutions + sum(member.convolutions(conditions[:1]) for member in block.members))
            for block in self.blocks
            if isinstance(block, StandbyBlock)
        )

    def curve(
        self, conditions: ScenarioBatch, variants: ParameterSets, effort: ConvolutionBudget | None = None
    ) -> SystemCurve:
        """From the system's age 0."""
        effort = effort or ConvolutionBudget(self.convolutions(conditions))
        sources = [self.source(place, conditions, variants, effort) for place in range(len(self.blocks))]
        return SystemCurve(
            self.structure_function, sources, variants.size if self.uncertainties else 1, len(conditions)
        )

    def source(
        self, place: int, conditions: ScenarioBatch, variants: ParameterSets, effort: ConvolutionBudget | None = None
    ) -> BlockCurve:
        block = self.blocks[place]
        distinct = conditions if block.covariates else conditions[:1]
        if isinstance(block, ComponentGroup):
            return BlockCurve(block.curve(distinct, variants), self.rows[place], len(distinct))
        return BlockCurve(
            block.curve(distinct, variants, effort or ConvolutionBudget(0)), self.rows[place], len(distinct)
        )


class StandbyBlock:
    """Standbys that differ only in their parts' names."""

    def __init__(self, alike: Sequence[StandbyModule], components: Mapping[Part, Component]) -> None:
        self.spares, self.size = alike[0], len(alike)
        self.members = [BlockDiagram(member, components) for member in self.spares.members]
        kinds = _by_kind([part for spares in alike for part in parts_of(spares)], components)
        self.groups = [ComponentGroup([components[part] for part in parts]) for parts in kinds]
        self.covariates, self.uncertainties = _gathered(self.members)
        self.convolutions = count_convolutions(self.spares.copies, self.spares.switch)
        self.cost: float = self.size + sum(member.cost for member in self.members)
        self._kept: dict[tuple[_Row, str | None], _Tables] = {}

    def scenarios(self, conditions: ScenarioBatch) -> list[_Row]:
        columns = {each.column: conditions.covariates[each.column] for each in self.covariates}
        for column, values in columns.items():
            if (values != values[:, :1]).any():
                detail = f"A profile cannot change {column}: a standby member uses it, and starts at no set age."
                raise Refusal("unsupported", f"{detail} Set it on those components.", at="/profile")
        return [tuple((name, values[row, 0]) for name, values in columns.items()) for row in range(len(conditions))]

    def curve(self, conditions: ScenarioBatch, variants: ParameterSets, effort: ConvolutionBudget) -> Curve:
        rows, unit = self.scenarios(conditions), conditions.time_unit
        tables = {(row, unit): self._tables(row, unit, effort) for row in dict.fromkeys(rows)}
        if not tables.keys() <= self._kept.keys():
            self._kept = tables if len(self._kept) > _KEPT_TABLES else self._kept | tables
        curves = {row: self._varied(each, variants) for (row, _), each in tables.items()}
        return curves[rows[0]] if len(rows) == 1 else StackedScenarios([*map(curves.__getitem__, rows)] * self.size)

    def _varied(self, tables: _Tables, variants: ParameterSets) -> Curve:
        moved = zip(tables.members, self.members, strict=True) if variants.size > 1 else ()
        curves = {life: _plain(each, tables.conditions, variants) for life, each in moved if each.uncertainties}
        return tables.whole.perturbed_curve(curves)

    def _tables(self, covariates: _Row, time_unit: str | None, effort: ConvolutionBudget) -> _Tables:
        if kept := self._kept.get((covariates, time_unit)):
            effort.count(kept.work, kept.convolutions)  # so that what was asked before does not change the outcome
            return kept
        work, begun = effort.work, effort.begun
        columns = {name: np.array([value], object) for name, value in covariates}
        conditions = ScenarioBatch.steady(columns, np.zeros(1), time_unit)
        lives = [Lifetime(_plain(member, conditions, ESTIMATE, effort), cost=member.cost) for member in self.members]
        if any(life.estimate.steps_at_zero() for life in lives):
            detail = (
                "A standby cannot add lives that may end at age 0. Fit its members to the units that started, and "
                "allow for the others apart: a spare that is dead on arrival passes the load on at once."
            )
            raise Refusal("unsupported", detail)
        quick = [TabulatedLifetime(life, effort) if life.cost > _MOST_UNSAMPLED else life for life in lives]
        whole = standby_lifetime(quick, self.spares.copies, self.spares.switch, effort)
        return _Tables(conditions, lives, whole, effort.work - work, effort.begun - begun)


def _plain(
    member: BlockDiagram, conditions: ScenarioBatch, variants: ParameterSets, effort: ConvolutionBudget | None = None
) -> Curve:
    """A lone part keeps its own curve, with its closed forms."""
    whole = member.curve(conditions, variants, effort)
    return whole if member.structure_function.steps else whole.sources[0].curve


def _by_kind(leaves: Iterable[Leaf], components: Mapping[Part, Component]) -> list[list[Any]]:
    kinds: dict[Hashable, list[Leaf]] = {}
    for leaf in leaves:
        kind = components[leaf].kind if isinstance(leaf, Part) else _signature(leaf, components)
        kinds.setdefault(kind, []).append(leaf)
    return list(kinds.values())


def _signature(module: Module, components: Mapping[Part, Component]) -> Hashable:
    """Equal for modules that have the same curve."""
    if isinstance(module, Part):
        _, model, covariates, age, time_unit = components[module]
        return model, repr(covariates), age, time_unit
    form = (module.switch,) if isinstance(module, StandbyModule) else module.rule.form
    return form, tuple(module.copies), tuple(_signature(member, components) for member in module.members)


def _gathered(
    inside: Iterable[ComponentGroup | StandbyBlock | BlockDiagram],
) -> tuple[list[Covariate], list[Uncertainty]]:
    covariates: dict[Covariate, None] = {}
    fits: dict[str, Uncertainty] = {}
    for each in inside:
        covariates.update(dict.fromkeys(each.covariates))
        fits.update({fit.key: fit for fit in each.uncertainties})
    return list(covariates), list(fits.values())
