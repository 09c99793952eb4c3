"""The stored form of a fitted population model. The strings are the format: never rename one."""

from wearout.core.types import Json
from wearout.models.parametric.storage import dump_sample, load_sample
from wearout.models.populations.families import POPULATION_FAMILIES, Landmarks
from wearout.models.populations.model import PopulationModel
from wearout.models.records import Record, dump_regression, load_regression


def dump(model: PopulationModel) -> Json:
    landmarks = model.family.landmarks
    return dump_regression(model) | {
        "family": model.family.name,
        "first_failure": landmarks.first_failure,
        "typical_failure": landmarks.typical_failure,
        "log_age_sd": landmarks.log_age_sd,
        "last_observed": landmarks.last_observed,
        "theta": model.theta,
        "cov_factor": model.cov_factor,
        "key": model.key,
        "draws": model.draws,
        "in_region": model.in_region,
        "sample": None if model.sample is None else dump_sample(model.sample),
        "weibull": model.weibull,
    }


def load(stored: Record) -> PopulationModel:
    landmarks = Landmarks(
        first_failure=stored["first_failure"],
        typical_failure=stored["typical_failure"],
        log_age_sd=stored["log_age_sd"],
        last_observed=stored["last_observed"],
    )
    return PopulationModel(
        **load_regression(stored),
        family=POPULATION_FAMILIES[stored.one_of("family", POPULATION_FAMILIES)](landmarks),
        theta=stored["theta"],
        cov_factor=stored["cov_factor"],
        key=stored["key"],
        draws=stored["draws"],
        in_region=stored["in_region"],
        sample=None if stored["sample"] is None else load_sample(stored["sample"]),
        weibull=stored["weibull"],
    )
