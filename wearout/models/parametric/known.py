"""A model from known parameters: a datasheet's or a handbook's figures."""

from dataclasses import replace

import numpy as np
from marshmallow import Schema, ValidationError, fields, validate

from wearout.core.errors import Refusal, pointer
from wearout.core.fields import BulkSchema, Number, choice, text
from wearout.core.types import Json
from wearout.families import FAMILIES
from wearout.models.parametric.model import ParametricModel
from wearout.terms.design import declared_design
from wearout.terms.request import MOST_TERMS, Effect, TermRequest, terms_field

_LONGEST_UNIT = 64
_LONGEST_TERM_NAME = 1024
_NO_TERMS = declared_design([])


class KnownParametersSchema(BulkSchema):
    shape = Number(above=0)
    scale = Number(above=0)
    rate = Number(above=0)
    mttf = Number(above=0)
    mu = Number(least=-700, most=700)  # so that the scale, e^mu, is a float
    sigma = Number(above=0)


class KnownCoefficientsSchema(Schema):
    aft = fields.Dict(keys=text(_LONGEST_TERM_NAME), values=Number(), validate=validate.Length(max=MOST_TERMS))
    ph = fields.Dict(keys=text(_LONGEST_TERM_NAME), values=Number(), validate=validate.Length(max=MOST_TERMS))


class KnownModelSchema(BulkSchema):
    """`parameters` hold with every term at zero."""

    family = choice(*FAMILIES, required=True)
    parameters = fields.Nested(KnownParametersSchema, required=True)
    coefficients = fields.Nested(KnownCoefficientsSchema)
    covariates = terms_field()
    time_unit = text(_LONGEST_UNIT)

    def check_together(self, definition: Json) -> None:
        name = definition["family"]
        coefficients = definition.get("coefficients", {})
        family = FAMILIES[name]
        if definition["parameters"].keys() not in map(set, family.parameter_names):
            ways = ", or ".join(" and ".join(names) for names in family.parameter_names)
            raise ValidationError(f"The {name} takes {ways}.", "parameters")
        if len(coefficients) > 1:
            raise ValidationError("Give either aft or ph.", "coefficients")
        if "ph" in coefficients and not family.proportional_hazards:
            detail = f"The {name} has no proportional-hazards form. It takes aft: effects on log life, not log hazard."
            raise ValidationError(detail, "coefficients")
        if any("(intercept)" in table for table in coefficients.values()):
            raise ValidationError(
                "Leave (intercept) out: `parameters` already gives the distribution with every term at zero.",
                "coefficients",
            )


def known_model(definition: Json) -> ParametricModel:
    """`definition` is loaded by `KnownModelSchema`."""
    coefficients = definition.get("coefficients", {})
    form = "ph" if "ph" in coefficients else "aft"
    given = coefficients.get(form, {})
    # Without `covariates`, each coefficient's name is a numeric column.
    terms = definition["covariates"] if "covariates" in definition else [Effect(name) for name in given]
    design = declared_design([_with_reference(term, given) for term in terms]) if terms else _NO_TERMS
    _check_names(given, design.names, form)

    log_scale, log_shape = FAMILIES[definition["family"]].from_parameters(definition["parameters"])
    slopes = [given[name] for name in design.names]
    if form == "ph":  # ph = -shape·aft
        slopes = [slope / -np.exp(log_shape) for slope in slopes]
    return ParametricModel(
        family=definition["family"],
        method="known_parameters",
        parameters=np.array([log_scale, *slopes, log_shape]),
        design=design,
        time_unit=definition.get("time_unit"),
    )


def _check_names(coefficients: Json, term_names: list[str], form: str) -> None:
    """Every coefficient must belong to a term, and every term must have one."""

    def refusal(name: str, fault: str) -> Refusal:
        listed = ", ".join(term_names) if term_names else "none"
        detail = f"{name} {fault}. The terms are: {listed}."
        return Refusal("invalid_request", detail, at=pointer("coefficients", form, name))

    for name in coefficients:
        if name not in term_names:
            raise refusal(name, "is not a term")
    for name in term_names:
        if name not in coefficients:
            raise refusal(name, "has no coefficient")


def _with_reference(term: TermRequest, coefficients: Json) -> TermRequest:
    """A category's reference need not be named where just one of its levels has no coefficient."""
    if isinstance(term, Effect) and term.reference is None:
        without_coefficient = [level for level in term.levels if f"{term.column}[{level}]" not in coefficients]
        if len(without_coefficient) == 1:
            return replace(term, reference=without_coefficient[0])
    return term
