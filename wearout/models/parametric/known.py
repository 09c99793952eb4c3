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
_NO_TERMS = declared_design([])


class KnownParametersSchema(BulkSchema):
    shape = Number(above=0)
    scale = Number(above=0)
    rate = Number(above=0)
    mttf = Number(above=0)
    mu = Number(least=-700, most=700)
    sigma = Number(above=0)


class KnownCoefficientsSchema(Schema):
    aft = fields.Dict(keys=text(1024), values=Number(), validate=validate.Length(max=MOST_TERMS))
    ph = fields.Dict(keys=text(1024), values=Number(), validate=validate.Length(max=MOST_TERMS))


class KnownModelSchema(BulkSchema):
    """`parameters` hold with every term at zero."""

    family = choice(*FAMILIES, required=True)
    parameters = fields.Nested(KnownParametersSchema, required=True)
    coefficients = fields.Nested(KnownCoefficientsSchema)
    covariates = terms_field()
    time_unit = text(_LONGEST_UNIT)

    def check_together(self, definition: Json) -> None:
        name, coefficients = definition["family"], definition.get("coefficients", {})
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
            raise ValidationError("There is no (intercept): `parameters` hold with every term at zero.", "coefficients")


def known_model(definition: Json) -> ParametricModel:
    """`definition` is loaded by `KnownModelSchema`."""
    ((form, given),) = (definition.get("coefficients") or {"aft": {}}).items()
    terms = definition["covariates"] if "covariates" in definition else [*map(Effect, given)]
    design = declared_design([_with_reference(term, given) for term in terms]) if terms else _NO_TERMS
    for name in [*given, *design.names]:
        if (name in given) != (name in design.names):
            fault = f"{name} is not a term" if name in given else f"{name} has no coefficient"
            detail = f"{fault}. The terms are: {', '.join(design.names) or 'none'}."
            raise Refusal("invalid_request", detail, at=pointer("coefficients", form, name))
    log_scale, log_shape = FAMILIES[definition["family"]].from_parameters(definition["parameters"])
    slopes = [given[name] / (-np.exp(log_shape) if form == "ph" else 1) for name in design.names]
    return ParametricModel(
        family=definition["family"],
        method="known_parameters",
        parameters=np.array([log_scale, *slopes, log_shape]),
        design=design,
        time_unit=definition.get("time_unit"),
    )


def _with_reference(term: TermRequest, coefficients: Json) -> TermRequest:
    """A category's reference need not be named where just one of its levels has no coefficient."""
    if isinstance(term, Effect) and term.reference is None:
        bare = [level for level in term.levels if f"{term.column}[{level}]" not in coefficients]
        if len(bare) == 1:
            return replace(term, reference=bare[0])
    return term
