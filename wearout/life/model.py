"""`LifeModel`: the one interface of a fitted distribution, a Cox model, a datasheet figure and a system."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Floats, Ints, Json
from wearout.life.curve import Curve
from wearout.life.dispersion import Dispersion
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.terms.covariate import Covariate


class QueryRange(NamedTuple):
    """How far ahead an answer looks in each scenario, counted from its age in the batch's time unit."""

    latest: Floats  # [scenarios]: its latest time or quantile
    mean: Floats | None = None  # [scenarios]: its mean life, if it gives one
    earliest: Floats | float | None = None  # its earliest time above 0, if it gives anything over time

    @property
    def furthest(self) -> Floats:
        """[scenarios]: the latest of its times, quantiles and mean."""
        return self.latest if self.mean is None else np.fmax(self.latest, self.mean)

    @property
    def nearest(self) -> Floats:
        """[scenarios]: the least of the three that is above 0; infinite if none is."""
        nearest = np.full(len(self.latest), np.inf)
        for time in (self.latest, self.mean, self.earliest):
            if time is not None:
                nearest = np.where(time > 0, np.minimum(nearest, time), nearest)
        return nearest

    def of_scenarios(self, scenarios: slice | Ints) -> "QueryRange":
        return QueryRange._make(each[scenarios] if isinstance(each, np.ndarray) else each for each in self)


class ScenarioWarning(NamedTuple):
    """A warning, and the scenarios that it concerns."""

    scenarios: Ints
    warning: ModelWarning


class EvaluationCost(NamedTuple):
    """What a model's curve costs to evaluate. The unit of work is one point of a Weibull curve, about 10 ns."""

    per_point: float = 1.0  # for each parameter set
    per_scenario: float = 0.0  # however many points and parameter sets it has
    setup_points: int = 0  # evaluated for each parameter set of each scenario, however few are asked for
    most_wald_sets: float = np.inf  # a model that linearises itself needs no more parameter sets than this
    closed_forms: bool = True  # for the mean and quantiles of a new unit; if not, they are integrals and roots
    incidence_points: int = 0  # evaluated for the `incidence` of one scenario, besides its times


@dataclass(frozen=True, kw_only=True, eq=False)
class LifeModel(ABC):
    """Models are immutable, so one instance serves every thread and every system that it is part of."""

    time_unit: str | None = None
    warnings: tuple[ModelWarning, ...] = ()  # those that concern every answer
    version: Json | None = None  # its name and number, once stored

    @property
    @abstractmethod
    def covariates(self) -> Sequence[Covariate]:
        """What a query must supply. A column may be listed once for each model inside that uses it."""

    @property
    @abstractmethod
    def uncertainties(self) -> Sequence[Uncertainty]:
        """One for each fit that this model rests on."""

    @abstractmethod
    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        """The distribution of the remaining life in each scenario, in the batch's time unit."""

    @abstractmethod
    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        """Where the answer goes beyond the data."""

    def cost(self) -> EvaluationCost:
        """Queries size their arrays by this, and refuse what would take too long."""
        return EvaluationCost()

    def with_version(self, name: str, version: int) -> Self:
        """The same model as a stored version."""
        return replace(self, version={"name": name, "version": version})

    @property
    def by(self) -> str | None:
        """The column, if it holds a model for each level of one."""
        return None

    def of_level(self, level: str) -> "LifeModel":
        """The model of one level of `by`, which no longer takes that column."""
        return self

    def level_table(self) -> list[Json]:
        """For a version trained with `by`: each level with its units, failures, and parameters or error."""
        return []

    @property
    def modes(self) -> Sequence[str]:
        """The competing failure modes into which its curve's `incidence` splits the failures."""
        return ()

    @property
    def removable_modes(self) -> Sequence[str]:
        """Those that `without_modes` knows: its own, and those of the models inside it."""
        return self.modes

    def without_modes(self, modes: Collection[str]) -> "LifeModel":
        """The life with these causes of failure designed out. Those that it does not have are passed over."""
        return self

    @property
    def is_repairable(self) -> bool:
        """Whether a failed unit is repaired and runs on at its age. H then counts the failures that it expects."""
        return False

    @property
    def dispersion(self) -> Dispersion:
        """How far repairable machines scatter about that count."""
        return Dispersion()

    def horizon(self, batch: ScenarioBatch) -> Floats:
        """[scenarios]: the time from now at which the data ends."""
        return np.full(len(batch), np.inf)

    def typical_covariates(self, given: Mapping[str, Any]) -> Json:
        """Those given, and the median or reference level of the rest."""
        return {covariate.column: covariate.typical for covariate in self.covariates} | dict(given)

    def steps(self, batch: ScenarioBatch) -> tuple[Floats, float | None] | None:
        """For a step curve in one scenario: the ages of its steps, and its tail's Weibull shape, if it has one."""
        return None

    @property
    def probability_paper(self) -> tuple[str, float]:
        """The family and shape whose paper suits it. On Weibull paper, proportional hazards are parallel curves."""
        return "weibull", 1.0

    @property
    def shape_is_free(self) -> bool:
        """Whether it is a distribution whose shape was estimated."""
        return False

    @property
    def renewed(self) -> "LifeModel":
        """What replaces a unit of this model: the same, with every part in it new."""
        return self

    @property
    def time_units(self) -> Sequence[str | None]:
        """The units of the models inside; a query must name its own where they differ."""
        return [self.time_unit]

    def describe(self) -> Json:
        """Its part of the version document. Subclasses add `family`, `method` and what they have estimated."""
        covariates = {covariate.column: covariate.describe() for covariate in self.covariates}
        absent = dict.fromkeys(("family", "method", "parameters", "coefficients", "fit", "data", "diagnostics"))
        return absent | {"time_unit": self.time_unit, "warnings": list(self.warnings), "covariates": covariates}
