"""A separate fit of each level, of any kind, in one version. Each answers as it would in a version of its own."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import orjson

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Json
from wearout.life.curve import Curve
from wearout.life.levels import split_by_level
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.stratified import StratifiedCurve
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.terms.covariate import Covariate
from wearout.terms.level import Level


@dataclass(frozen=True, kw_only=True, eq=False)
class SeparateFits(LifeModel):
    family: str  # as the request named it
    level: Level
    fits: Sequence[LifeModel]  # of the levels without an error, in their order
    shared_covariates: tuple[Covariate, ...]  # as the whole table shows them
    known_modes: tuple[str, ...]  # of any level
    table: bytes  # `level_table`, as JSON
    removed_modes: frozenset[str] = frozenset()

    @property
    def by(self) -> str:
        return self.level.column

    def of_level(self, level: str) -> LifeModel:
        self.level.check(level)
        fit = self.fits[self._place_of_level[self.level.name(level)]]
        if self.removed_modes:
            fit = fit.without_modes(self.removed_modes)
        return replace(fit, version=self.version, warnings=(*self.warnings, *fit.warnings))

    @cached_property
    def _place_of_level(self) -> dict[str, int]:
        fitted = [level for level in self.level.levels if level not in self.level.errors]
        return {level: place for place, level in enumerate(fitted)}

    def level_table(self) -> list[Json]:
        return orjson.loads(self.table)

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.level, *self.shared_covariates

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return [Uncertainty(key=f"levels of {self.by}", dimension=0, needs_level=True)]

    @property
    def modes(self) -> Sequence[str]:
        return [mode for mode in self.known_modes if mode not in self.removed_modes]

    @property
    def is_repairable(self) -> bool:
        return self.fits[0].is_repairable

    def without_modes(self, modes: Collection[str]) -> Self:
        return replace(self, removed_modes=self.removed_modes.union(modes))

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        levels = list(split_by_level(self, batch))
        curves = [each.model.curve(each.batch, perturbations) for each in levels]
        return StratifiedCurve(curves, [each.rows for each in levels])

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        """A fit's own warnings concern only the scenarios of its level."""
        warnings = []
        for _, model, rows, own in split_by_level(self, batch):
            warnings += [ScenarioWarning(rows, warning) for warning in model.warnings if warning not in self.warnings]
            for scenarios, warning in model.scenario_warnings(own, query_range.of_scenarios(rows)):
                warnings.append(ScenarioWarning(rows[scenarios], warning))
        return warnings

    def horizon(self, batch: ScenarioBatch) -> Floats:
        horizon = np.empty(len(batch))
        for _, model, rows, own in split_by_level(self, batch):
            horizon[rows] = model.horizon(own)
        return horizon

    def cost(self) -> EvaluationCost:
        return self.fits[0].cost()

    def describe(self) -> Json:
        levels = {
            "column": self.by,
            "count": len(self.level.levels),
            "pooling": "none",
            "failed": len(self.level.errors),
        }
        return super().describe() | {"family": self.family, "method": "separate_fits", "levels": levels}
