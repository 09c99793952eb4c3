"""The stored form of a Cox or Kaplan-Meier model. The strings are the format: never rename one."""

from wearout.core.types import Json
from wearout.models.cox.baseline import Baselines
from wearout.models.cox.model import CoxModel
from wearout.models.cox.strata import Strata
from wearout.models.records import KIND, Record, dump_covariate, dump_regression, load_categorical, load_regression


def dump(model: CoxModel) -> Json:
    return dump_regression(model) | {
        "family": model.family,
        "key": model.key,
        "ties": model.ties,
        "coefficients": model.coefficients,
        "root": model.cov_factor,
        "strata": _dump_strata(model.strata),
        "baselines": _dump_baselines(model.baselines),
    }


def load(stored: Record) -> CoxModel:
    return CoxModel(
        **load_regression(stored),
        family=stored.one_of("family", ["cox", "kaplan_meier"]),
        key=stored["key"],
        ties=stored["ties"],
        coefficients=stored["coefficients"],
        cov_factor=stored["root"],
        strata=_load_strata(stored["strata"]),
        baselines=_load_baselines(stored["baselines"]),
    )


def _dump_strata(strata: Strata) -> Json:
    return {KIND: "strata", "covariates": [dump_covariate(each) for each in strata.covariates], "levels": strata.levels}


def _load_strata(stored: Record) -> Strata:
    stored.expect("strata")
    return Strata(covariates=tuple(map(load_categorical, stored["covariates"])), levels=stored["levels"])


def _dump_baselines(baselines: Baselines) -> Json:
    return {
        KIND: "baselines",
        "edges": baselines.edges,
        "time": baselines.time,
        "failures": baselines.failures,
        "hazard": baselines.cum_hazard,
        "variance": baselines.variance,
        "slopes": baselines.coefficient_gradient,
        "fatal": baselines.to_zero,
        "offset": baselines.offset,
        "start": baselines.start,
        "end": baselines.end,
        "shape": baselines.shape,
        "shape_error": baselines.log_shape_error,
        "lumps": baselines.variance_blocks,
    }


def _load_baselines(stored: Record) -> Baselines:
    stored.expect("baselines")
    return Baselines(
        edges=stored["edges"],
        time=stored["time"],
        failures=stored["failures"],
        cum_hazard=stored["hazard"],
        variance=stored["variance"],
        coefficient_gradient=stored["slopes"],
        to_zero=stored["fatal"],
        offset=stored["offset"],
        start=stored["start"],
        end=stored["end"],
        shape=stored["shape"],
        log_shape_error=stored["shape_error"],
        variance_blocks=stored["lumps"],
    )
