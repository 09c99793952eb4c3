"""The stored forms of models with levels. The strings are the format: never rename one."""

import numpy as np
import orjson

from wearout.core.types import Json
from wearout.models.levels.estimation import PooledEstimate
from wearout.models.levels.pooled import PooledModel
from wearout.models.levels.pooled_training import POOLED_FAMILIES
from wearout.models.levels.quantile_map import QuantileMaps
from wearout.models.levels.separate import SeparateFits
from wearout.models.records import ManyModels, Record, dump_covariate, dump_regression, load_covariate, load_regression
from wearout.terms.level import Level


def dump_pooled(model: PooledModel) -> Json:
    estimate = model.estimate
    return {
        **dump_regression(model),
        **_dump_levels(model),
        "key": model.key,
        "last_age": model.last_age,
        "population": estimate.parameters,
        "cov_factor": estimate.cov_factor,
        "centres": estimate.centres,
        "sensitivity": estimate.sensitivity,
        "log_likelihood": estimate.log_likelihood,
        "log_shape": estimate.posteriors.log_shape,
        "pivot": estimate.posteriors.pivot,
        "scaled_log_scale": estimate.posteriors.scaled_log_scale,
    }


def load_pooled(stored: Record) -> PooledModel:
    estimate = PooledEstimate(
        parameters=stored["population"],
        cov_factor=stored["cov_factor"],
        centres=stored["centres"],
        posteriors=QuantileMaps(stored["log_shape"], stored["pivot"], stored["scaled_log_scale"]),
        sensitivity=stored["sensitivity"],
        log_likelihood=stored["log_likelihood"],
    )
    return PooledModel(
        **load_regression(stored),
        family=stored.one_of("family", POOLED_FAMILIES),
        key=stored["key"],
        level=Level(stored["column"], stored["levels"], stored["reference"], takes_new=True),
        estimate=estimate,
        last_age=stored["last_age"],
        table=stored["table"].tobytes(),
    )


def dump_separate(model: SeparateFits) -> Json:
    return _dump_levels(model) | {
        "time_unit": model.time_unit,
        "warnings": model.warnings,
        "fits": ManyModels(len(model.fits), model.fits.__getitem__),
        "covariates": [dump_covariate(each) for each in model.shared_covariates],
        "modes": model.known_modes,
    }


def load_separate(stored: Record) -> SeparateFits:
    table = stored["table"].tobytes()
    errors = {row["level"]: row["error"] for row in orjson.loads(table) if row["error"]}
    return SeparateFits(
        time_unit=stored["time_unit"],
        warnings=stored["warnings"],
        family=stored["family"],
        level=Level(stored["column"], stored["levels"], stored["reference"], errors=errors),
        fits=stored["fits"],
        shared_covariates=tuple(map(load_covariate, stored["covariates"])),
        known_modes=stored["modes"],
        table=table,
    )


def _dump_levels(model: PooledModel | SeparateFits) -> Json:
    return {
        "family": model.family,
        "column": model.level.column,
        "levels": model.level.levels,
        "reference": model.level.reference,
        "table": np.frombuffer(model.table, np.uint8),
    }
