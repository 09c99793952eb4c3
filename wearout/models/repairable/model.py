"""The power law process, and its stored form. The strings in `dump` and `load` are the format: never rename one.

A machine expects M(t) = (t / scale)^shape failures by age t, and has none between ages a and b with probability
exp(M(a) - M(b)). So the time to its next failure is the remaining life of a Weibull whose cumulative hazard is M.
"""

from dataclasses import dataclass, fields
from typing import Self

from wearout.core.types import Json
from wearout.life.dispersion import Dispersion
from wearout.models.parametric import storage
from wearout.models.parametric.model import ParametricModel
from wearout.models.records import Record

FAMILY = "power_law"


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerLawModel(ParametricModel):
    """Its `family` is that of its curve, the Weibull."""

    fitted_dispersion: Dispersion

    @classmethod
    def of(cls, weibull: ParametricModel, dispersion: Dispersion) -> Self:
        return cls(**{each.name: getattr(weibull, each.name) for each in fields(weibull)}, fitted_dispersion=dispersion)

    @property
    def is_repairable(self) -> bool:
        return True

    @property
    def dispersion(self) -> Dispersion:
        return self.fitted_dispersion

    def describe(self) -> Json:
        return super().describe() | {"family": FAMILY}


def dump(model: PowerLawModel) -> Json:
    batch_size, frailty_variances = model.dispersion
    return storage.dump(model) | {"batch_size": batch_size, "frailty_variances": frailty_variances}


def load(stored: Record) -> PowerLawModel:
    return PowerLawModel.of(storage.load(stored), Dispersion(stored["batch_size"], stored["frailty_variances"]))
