"""The pieces that answers share. These schemas describe answers in openapi.yaml; nothing is dumped through them."""

from typing import Any, get_args

from marshmallow import INCLUDE, Schema, fields

from wearout.core.errors import ErrorCode, WarningCode


class Shape(Schema):
    """An answer, or part of one. A later release may add fields."""

    class Meta:
        unknown = INCLUDE


def always(shape: type[Schema], **options: Any) -> fields.Nested:
    return fields.Nested(shape, required=True, **options)


def listed(inner: type[Schema] | fields.Field, **options: Any) -> fields.List:
    return fields.List(fields.Nested(inner) if isinstance(inner, type) else inner, **options)


def named(inner: type[Schema] | fields.Field, **options: Any) -> fields.Dict:
    """An object whose keys are the user's: components, terms, columns."""
    return fields.Dict(fields.String(), fields.Nested(inner) if isinstance(inner, type) else inner, **options)


def number(**options: Any) -> fields.Float:
    """A number, or null where it does not exist."""
    return fields.Float(allow_none=True, **options)


def about(description: str) -> dict[str, str]:
    return {"description": description}


def _code(codes: Any) -> fields.String:
    # Not an enum: a generated client would then fail on a code added later.
    return fields.String(required=True, metadata=about("One of " + ", ".join(get_args(codes)) + "."))


class Estimate(Shape):
    """A value and its bounds. A bound is null where there is none to report."""

    estimate = number(required=True)
    lower = number(required=True)
    upper = number(required=True)


class Estimates(Shape):
    """Values and their bounds, in the order of the request's times, quantiles or horizons."""

    estimate = listed(number(), required=True, allow_none=True)
    lower = listed(number(), required=True, allow_none=True)
    upper = listed(number(), required=True, allow_none=True)


class ModelWarning(Shape):
    """A warning; `detail` says what to do."""

    code = _code(WarningCode)
    detail = fields.String(required=True)
    tail_share = number()
    component = fields.String()


class ModelName(Shape):
    """The stored version that answered. A definition given inline has neither name nor version."""

    name = fields.String(required=True, allow_none=True)
    version = fields.Integer(required=True, allow_none=True)
    run_id = fields.String(metadata=about("Only in `pins`: the MLflow run of the pinned version."))


class Warned(Shape):
    warnings = listed(ModelWarning, required=True)


class QueryAnswer(Warned):
    """What the answer to every query has."""

    time_unit = fields.String(required=True, allow_none=True)
    confidence = fields.Float(required=True)
    sides = fields.String()
    bounds = fields.String(required=True, metadata=about("The method used; `mixed` where the models differ."))


class Page(Shape):
    next_cursor = fields.String(required=True, allow_none=True, metadata=about("Null on the last page."))


class Fault(Shape):
    """One thing wrong with the request."""

    pointer = fields.String(required=True, metadata=about("A JSON pointer into the body, or to a query parameter."))
    detail = fields.String(required=True)
    row = fields.Integer()
    column = fields.String()


class Problem(Shape):
    """An error, as RFC 9457 has it."""

    type = fields.String(required=True)
    title = fields.String(required=True)
    status = fields.Integer(required=True)
    code = _code(ErrorCode)
    detail = fields.String(required=True)
    errors = listed(Fault, required=True)
