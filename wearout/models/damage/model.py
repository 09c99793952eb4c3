"""A parametric model that was fitted under cumulative exposure, and its stored form.

At a steady load it is an ordinary `ParametricModel`. Only its likelihood differs.
"""

from dataclasses import dataclass, fields
from typing import Self

from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.life.damage import CUMULATIVE
from wearout.life.part import ProportionalHazards
from wearout.models.damage.histories import Exposures, Histories
from wearout.models.damage.likelihood import ExposureLikelihood
from wearout.models.parametric import storage
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.models.parametric.model import ParametricModel
from wearout.models.records import KIND, Record


@dataclass(frozen=True, kw_only=True, eq=False)
class CumulativeExposureModel(ParametricModel):
    histories: Histories | None  # kept for likelihood-ratio bounds, if the sample is

    @classmethod
    def of(cls, model: ParametricModel, histories: Histories | None) -> Self:
        own = {field.name: getattr(model, field.name) for field in fields(model)}
        own.update(damage=CUMULATIVE, rivals=tuple(cls.of(rival, histories) for rival in model.rivals))
        return cls(**own, histories=histories)

    def likelihood(self, sample: Sample) -> Likelihood:
        """Of its own training data, whose `sample` this is."""
        assert self.histories is not None
        steady = super().likelihood(sample)
        return ExposureLikelihood(steady.family, sample, steady.fixed_shape, histories=self.histories)

    def proportional_hazards(self, data: LifeData) -> ProportionalHazards | None:
        """Two units at one load and age differ in their hazards by what they went through."""
        return None


def dump(model: CumulativeExposureModel) -> Json:
    """The strings are the format: never rename one."""
    return storage.dump(model) | {"histories": None if model.histories is None else _dump_histories(model.histories)}


def load(stored: Record) -> CumulativeExposureModel:
    histories = None if stored["histories"] is None else _load_histories(stored["histories"])
    return CumulativeExposureModel.of(storage.load(stored), histories)


def _dump_histories(histories: Histories) -> Json:
    survived = histories.survived
    return {
        KIND: "histories",
        "terms": survived.terms,
        "duration": survived.duration,
        "episodes": survived.episodes,
        "count": survived.count,
        "width": histories.width,
    }


def _load_histories(stored: Record) -> Histories:
    stored.expect("histories")
    survived = Exposures(stored["terms"], stored["duration"], stored["episodes"], stored["count"])
    return Histories(survived, stored["width"])
