"""The stored form of a Cox or Kaplan-Meier model. The strings are the format: never rename one."""

from itertools import pairwise

import numpy as np

from wearout.core.types import Json
from wearout.models.cox.baseline import AtRisk, Baselines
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
        baselines=_load_baselines(stored["baselines"], is_cox=stored["family"] == "cox"),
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
        "at_risk_edges": baselines.at_risk.edges,
        "at_risk_until": baselines.at_risk.until,
        "at_risk": baselines.at_risk.number,
    }


def _load_baselines(stored: Record, is_cox: bool) -> Baselines:
    stored.expect("baselines")
    if "at_risk" in stored:
        at_risk = AtRisk(edges=stored["at_risk_edges"], until=stored["at_risk_until"], number=stored["at_risk"])
    else:
        at_risk = _at_risk_from_steps(stored, is_cox)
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
        at_risk=at_risk,
    )


def _at_risk_from_steps(stored: Record, is_cox: bool) -> AtRisk:
    """For a version that did not store it. The size of a step tells how many were at risk there.

    That number stands for the ages since the step before. The last step's survivors, or one unit, stay to the end.
    """
    strata = []
    for (first, last), end in zip(pairwise(stored["edges"].tolist()), stored["end"], strict=True):
        own = slice(first, last)
        failures = stored["failures"][own]
        rises = np.diff(stored["hazard"][own], prepend=0.0)
        with np.errstate(divide="ignore"):  # a step may be lost in the rounding of H
            number = failures / (rises if is_cox else -np.expm1(-rises))
        number = np.where(stored["fatal"][own], failures, number)
        left = max(number[-1] - failures[-1], min(number[-1], 1.0)) if len(number) else 1.0
        strata.append((np.append(stored["time"][own], end), np.append(number, left)))
    return AtRisk.joined(strata)
