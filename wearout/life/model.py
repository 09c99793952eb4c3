"""The one interface of a fitted distribution, a Cox model, a datasheet figure and a system."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Floats, Ints, Json
from wearout.life.curve import Curve
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.terms.covariate import Covariate


class QueryRange(NamedTuple):
    """How far ahead an answer looks in each scenario, counted from now in the unit of the conditions."""

    latest: Floats  # its latest time or quantile
    mean: Floats | None = None  # its mean life, if it gives one
    earliest: Floats | float | None = None  # its earliest time above 0, if it gives anything over time


class ScenarioWarning(NamedTuple):
    """A caution, and the scenarios that it concerns."""

    scenarios: Ints
    warning: ModelWarning


@dataclass(kw_only=True, eq=False)
class LifeModel(ABC):
    time_unit: str | None = None
    warnings: tuple[ModelWarning, ...] = ()  # those that concern every answer
    version: Json | None = field(default=None, init=False)  # its name and number, once stored
    closed_forms: ClassVar[bool] = True  # for the mean and quantiles of a new unit

    @property
    @abstractmethod
    def covariates(self) -> Sequence[Covariate]:
        """What a query must supply. A column may be listed once for each model inside that uses it."""

    @property
    @abstractmethod
    def uncertainties(self) -> Sequence[Uncertainty]:
        """The fits that this model rests on."""

    @abstractmethod
    def curve(self, conditions: ScenarioBatch, perturbations: Perturbations) -> Curve:
        """Life from now on, in the unit of the conditions."""

    @abstractmethod
    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        """Where the answer goes beyond the data."""

    def become(self, name: str, version: int) -> None:
        """Take note of being this stored version."""
        self.version = {"name": name, "version": version}

    def horizon(self, conditions: ScenarioBatch) -> Floats:
        """[scenarios]: the time from now at which the data ends."""
        return np.full(len(conditions), np.inf)

    @property
    def renewed(self) -> "LifeModel":
        """What replaces a unit of this model: the same, with every part in it new."""
        return self

    @property
    def time_units(self) -> Sequence[str | None]:
        """The units of the models inside; a query must name its own where they differ."""
        return [self.time_unit]

    @property
    def cost(self) -> float:
        """The work of one point of one variant, as a multiple of a Weibull's."""
        return 1.0

    @property
    def setup_cost(self) -> float:
        """The work of each scenario, in points of a Weibull, however many points and variants it has."""
        return 0.0

    @property
    def setup_points(self) -> int:
        """The points that each variant of each scenario costs, however few are asked for."""
        return 0

    @property
    def wald_work(self) -> float:
        """The most variants that Wald bounds cost, for a model that linearises itself."""
        return np.inf

    def describe(self) -> Json:
        """Its part of the version document. Subclasses add `family`, `method` and what they have estimated."""
        covariates = {covariate.column: covariate.describe() for covariate in self.covariates}
        absent = dict.fromkeys(("family", "method", "parameters", "coefficients", "fit", "data", "diagnostics"))
        return absent | {"time_unit": self.time_unit, "warnings": list(self.warnings), "covariates": covariates}
