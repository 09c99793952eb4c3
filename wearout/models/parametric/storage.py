"""The stored form of a fitted parametric model. The strings are the format: never rename one."""

from dataclasses import replace

from wearout.core.types import Json
from wearout.families import FAMILIES
from wearout.models.parametric.likelihood import Rows, Sample
from wearout.models.parametric.model import FitUncertainty, ParametricModel
from wearout.models.records import KIND, Record, dump_regression, load_regression


def dump(model: ParametricModel) -> Json:
    return dump_regression(model) | {
        "family": model.family,
        "method": model.method,
        "parameters": model.parameters,
        "evidence": None if model.fit_uncertainty is None else _dump_uncertainty(model.fit_uncertainty),
        "rivals": [_dump_rival(rival) for rival in model.rivals],
    }


def load(stored: Record) -> ParametricModel:
    model = ParametricModel(
        **load_regression(stored),
        family=stored.one_of("family", list(FAMILIES)),
        method=stored["method"],
        parameters=stored["parameters"],
        fit_uncertainty=None if stored["evidence"] is None else _load_uncertainty(stored["evidence"]),
    )
    if "rivals" not in stored:  # format 1
        return model
    return replace(model, rivals=tuple(_load_rival(rival, model) for rival in stored["rivals"]))


def _dump_rival(rival: ParametricModel) -> Json:
    """Its design and sample are the model's, and are stored once."""
    assert rival.fit_uncertainty is not None
    evidence = _dump_uncertainty(replace(rival.fit_uncertainty, sample=None))
    return {KIND: "rival", "family": rival.family, "parameters": rival.parameters, "evidence": evidence}


def _load_rival(stored: Record, model: ParametricModel) -> ParametricModel:
    stored.expect("rival")
    assert model.fit_uncertainty is not None
    return replace(
        model,
        family=stored.one_of("family", list(FAMILIES)),
        parameters=stored["parameters"],
        fit_uncertainty=replace(_load_uncertainty(stored["evidence"]), sample=model.fit_uncertainty.sample),
    )


def _dump_uncertainty(fit: FitUncertainty) -> Json:
    return {
        KIND: "evidence",
        "key": fit.key,
        "root": fit.cov_factor,
        "auto": fit.auto,
        "last_observed": fit.last_observed,
        "centre": fit.centre,
        "draws": fit.draws,
        "sample": None if fit.sample is None else dump_sample(fit.sample),
    }


def _load_uncertainty(stored: Record) -> FitUncertainty:
    stored.expect("evidence")
    return FitUncertainty(
        key=stored["key"],
        cov_factor=stored["root"],
        auto=stored["auto"],
        last_observed=stored["last_observed"],
        centre=stored["centre"],
        draws=stored["draws"],
        sample=None if stored["sample"] is None else load_sample(stored["sample"]),
    )


def dump_sample(sample: Sample) -> Json:
    return {
        KIND: "sample",
        "exact": _dump_rows(sample.exact),
        "outlived": _dump_rows(sample.right_censored),
        "entered": _dump_rows(sample.left_truncated),
        "intervals": _dump_rows(sample.intervals),
        "interval_starts": sample.interval_starts,
        "constant": sample.constant,
    }


def load_sample(stored: Record) -> Sample:
    stored.expect("sample")
    return Sample(
        exact=_load_rows(stored["exact"]),
        right_censored=_load_rows(stored["outlived"]),
        left_truncated=_load_rows(stored["entered"]),
        intervals=_load_rows(stored["intervals"]),
        interval_starts=stored["interval_starts"],
        constant=stored["constant"],
    )


def _dump_rows(rows: Rows) -> Json:
    return {KIND: "rows", "log_time": rows.log_time, "count": rows.count, "terms": rows.terms}


def _load_rows(stored: Record) -> Rows:
    stored.expect("rows")
    return Rows(log_time=stored["log_time"], count=stored["count"], terms=stored["terms"])
