"""A reliability block diagram, ready to evaluate: blocks that give curves, and the structure function that joins them.

The structure function's leaves are parts and standbys. A block is a run of leaves whose curves come from one call: a
`ComponentGroup`, or a `StandbyBlock`. Each member of a standby is a block diagram of its own.
"""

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

_MOST_UNTABULATED_COST = 40  # of a point of a standby's member
_MOST_CACHED = 16  # scenarios of one standby


class _Scenario(NamedTuple):
    """The load on a standby's members, which is steady or a duty cycle."""

    covariates: tuple[tuple[str, tuple[Any, ...]], ...]  # the name of each, and its value in each segment
    shares: tuple[float, ...]  # of the segments
    damage: str | None

    def as_batch(self, time_unit: str | None) -> ScenarioBatch:
        covariates = {column: np.array([values], object) for column, values in self.covariates}
        until = np.full((1, len(self.shares) - 1), np.inf)
        share = np.array([self.shares]) if len(self.shares) > 1 else None
        return ScenarioBatch(covariates, np.zeros(1), until, time_unit, share, self.damage)


class BlockDiagram:
    def __init__(self, root: Module, components: Mapping[Part, Component]) -> None:
        self.leaves: list[Leaf] = []
        self.blocks: list[ComponentGroup | StandbyBlock] = []
        for alike in _grouped(leaves_of(root), components):
            self.leaves += alike
            if isinstance(alike[0], Part):
                self.blocks.append(ComponentGroup([components[part] for part in alike]))
            else:
                self.blocks.append(StandbyBlock(alike, components))
        edges = accumulate((block.size for block in self.blocks), initial=0)
        self.rows = [slice(start, stop) for start, stop in pairwise(edges)]  # of each block's leaves
        self.structure_function = StructureFunction(root, self.leaves)
        self.covariates = _distinct_covariates(self.blocks)
        self.uncertainties = _distinct_uncertainties(self.blocks)
        self.cost: float = self.structure_function.cost + sum(block.cost for block in self.blocks)

    @property
    def groups(self) -> list[ComponentGroup]:
        """Those inside standbys too."""
        groups = []
        for block in self.blocks:
            groups += block.groups if isinstance(block, StandbyBlock) else [block]
        return groups

    def curve(self, batch: ScenarioBatch, sets: ParameterSets, budget: ConvolutionBudget | None = None) -> SystemCurve:
        """From the system's age 0."""
        if budget is None:
            budget = ConvolutionBudget(self._convolutions(batch))
        blocks = [self.block_curve(index, batch, sets, budget) for index in range(len(self.blocks))]
        return SystemCurve(self.structure_function, blocks, sets.size if self.uncertainties else 1, len(batch))

    def block_curve(
        self, index: int, batch: ScenarioBatch, sets: ParameterSets, budget: ConvolutionBudget
    ) -> BlockCurve:
        block = self.blocks[index]
        needs_ages = isinstance(block, ComponentGroup) and block.restarts_at_age(batch, sets)
        if not (block.covariates or needs_ages):  # then every scenario is the same to it
            batch = batch[:1]
        curve = block.curve(batch, sets, budget) if isinstance(block, StandbyBlock) else block.curve(batch, sets)
        return BlockCurve(curve, self.rows[index], len(batch))

    def _convolutions(self, batch: ScenarioBatch) -> int:
        """About how many its standbys take for these scenarios."""
        count = 0
        for block in self.blocks:
            if isinstance(block, StandbyBlock):
                distinct_scenarios = len(set(block.scenarios(batch)))
                within_members = sum(member._convolutions(batch[:1]) for member in block.members)
                count += distinct_scenarios * (block.convolutions + within_members)
        return count


class _Convolved(NamedTuple):
    """A standby at its estimate in one scenario, and what that took from the budget."""

    batch: ScenarioBatch
    members: list[Lifetime]
    standby: Lifetime
    work: float
    convolutions: int


class StandbyBlock:
    """Standbys that differ only in their parts' names, so have one curve. It is convolved once for each scenario."""

    def __init__(self, alike: Sequence[StandbyModule], components: Mapping[Part, Component]) -> None:
        self.module = alike[0]
        self.size = len(alike)
        self.members = [BlockDiagram(member, components) for member in self.module.members]
        # Warnings name every component, so these hold the parts of all the standbys.
        all_parts = [part for module in alike for part in parts_of(module)]
        self.groups = [
            ComponentGroup([components[part] for part in parts]) for parts in _grouped(all_parts, components)
        ]
        self.covariates = _distinct_covariates(self.members)
        self.uncertainties = _distinct_uncertainties(self.members)
        self.convolutions = count_convolutions(self.module.copies, self.module.switch_reliability)
        self.cost: float = self.size + sum(member.cost for member in self.members)
        self._cache: dict[tuple[_Scenario, str | None], _Convolved] = {}  # by scenario and time unit

    def scenarios(self, batch: ScenarioBatch) -> list[_Scenario]:
        """The covariates that it uses in each. A profile that changes one is refused."""
        columns = {each.column: batch.covariates[each.column] for each in self.covariates}
        has_profile = np.isfinite(batch.until).any(axis=1)
        for column in columns:
            if (batch.changes([column]) & has_profile).any():
                detail = (
                    f"A profile cannot change {column}: a standby member uses it, and the age at which that member "
                    "starts is not known in advance."
                )
                raise Refusal("unsupported", f"{detail} Set it on those components.", at="/profile")
        scenarios = []
        for row, is_cycled in enumerate(batch.changes(columns)):
            shares = np.trim_zeros(batch.share[row]) if is_cycled and batch.share is not None else [1.0]
            covariates = tuple((column, tuple(values[row, : len(shares)])) for column, values in columns.items())
            scenarios.append(_Scenario(covariates, tuple(shares), batch.damage))
        return scenarios

    def curve(self, batch: ScenarioBatch, sets: ParameterSets, budget: ConvolutionBudget) -> Curve:
        scenarios = self.scenarios(batch)
        unit = batch.time_unit
        convolved = {(scenario, unit): self._convolved(scenario, unit, budget) for scenario in dict.fromkeys(scenarios)}
        if convolved.keys() - self._cache.keys():
            # The cache is replaced, never changed, since other threads may be reading it.
            self._cache = convolved if len(self._cache) > _MOST_CACHED else self._cache | convolved
        curves = {scenario: self._at_parameter_sets(each, sets) for (scenario, _), each in convolved.items()}
        if len(scenarios) == 1:
            return curves[scenarios[0]]
        return StackedScenarios([curves[scenario] for scenario in scenarios] * self.size)

    def _at_parameter_sets(self, convolved: _Convolved, sets: ParameterSets) -> Curve:
        perturbed = {}
        if sets.size > 1:
            for lifetime, member in zip(convolved.members, self.members, strict=True):
                if member.uncertainties:
                    perturbed[lifetime] = _member_curve(member, convolved.batch, sets)
        return convolved.standby.perturbed_curve(perturbed)

    def _convolved(self, scenario: _Scenario, time_unit: str | None, budget: ConvolutionBudget) -> _Convolved:
        cached = self._cache.get((scenario, time_unit))
        if cached is not None:
            budget.count(cached.work, cached.convolutions)  # so that what was asked before does not change the outcome
            return cached
        work_before, begun_before = budget.work, budget.begun
        batch = scenario.as_batch(time_unit)
        members = [Lifetime(_member_curve(each, batch, ESTIMATE, budget), cost=each.cost) for each in self.members]
        if any(member.estimate.steps_at_zero() for member in members):
            detail = (
                "A standby cannot have members that may fail at age 0. Fit its members to the units that started, and "
                "allow for the others separately: a spare that is dead on arrival passes the load on at once."
            )
            raise Refusal("unsupported", detail)
        quick = [TabulatedLifetime(each, budget) if each.cost > _MOST_UNTABULATED_COST else each for each in members]
        standby = standby_lifetime(quick, self.module.copies, self.module.switch_reliability, budget)
        return _Convolved(batch, members, standby, budget.work - work_before, budget.begun - begun_before)


def _member_curve(
    member: BlockDiagram, batch: ScenarioBatch, sets: ParameterSets, budget: ConvolutionBudget | None = None
) -> Curve:
    """A member without gates keeps its leaf's own curve, with its closed forms."""
    curve = member.curve(batch, sets, budget)
    return curve if member.structure_function.stages else curve.blocks[0].curve


def _grouped(leaves: Iterable[Leaf], components: Mapping[Part, Component]) -> list[list[Any]]:
    """The leaves of each block: all parts, or all standbys."""
    groups: dict[Hashable, list[Leaf]] = {}
    for leaf in leaves:
        key = components[leaf].group_key if isinstance(leaf, Part) else _curve_key(leaf, components)
        groups.setdefault(key, []).append(leaf)
    return list(groups.values())


def _curve_key(module: Module, components: Mapping[Part, Component]) -> Hashable:
    """Equal for modules that have the same curve."""
    if isinstance(module, Part):
        component = components[module]
        load = repr((component.covariates, component.loads, component.damage))
        return component.model, load, component.age, component.time_unit
    form = ("standby", module.switch_reliability) if isinstance(module, StandbyModule) else module.rule.form
    return form, tuple(module.copies), tuple(_curve_key(member, components) for member in module.members)


def _distinct_covariates(holders: Iterable[ComponentGroup | StandbyBlock | BlockDiagram]) -> list[Covariate]:
    return list(dict.fromkeys(covariate for holder in holders for covariate in holder.covariates))


def _distinct_uncertainties(holders: Iterable[ComponentGroup | StandbyBlock | BlockDiagram]) -> list[Uncertainty]:
    return list({fit.key: fit for holder in holders for fit in holder.uncertainties}.values())
