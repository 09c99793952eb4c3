"""The schemas that several routes' answers share, and those of a version document.

They only describe answers in openapi.yaml; nothing is dumped through them. A class's name and docstring become its
component's name and description there.
"""

from typing import Any, get_args

from marshmallow import INCLUDE, Schema, fields

from wearout.core.errors import ErrorCode, WarningCode
from wearout.data.layouts.conversion import ConversionSchema
from wearout.terms.request import Level


class AnswerSchema(Schema):
    """An answer, or part of one. A later release may add fields."""

    class Meta:
        unknown = INCLUDE


def required_object(schema: type[Schema], **options: Any) -> fields.Nested:
    return fields.Nested(schema, required=True, **options)


def list_of(inner: type[Schema] | fields.Field, **options: Any) -> fields.List:
    return fields.List(fields.Nested(inner) if isinstance(inner, type) else inner, **options)


def map_of(inner: type[Schema] | fields.Field, **options: Any) -> fields.Dict:
    """An object whose keys are the user's: components, terms, columns."""
    return fields.Dict(fields.String(), fields.Nested(inner) if isinstance(inner, type) else inner, **options)


def number(**options: Any) -> fields.Float:
    """A number, or null where it does not exist."""
    return fields.Float(allow_none=True, **options)


def about(description: str) -> dict[str, str]:
    return {"description": description}


def _code_field(codes: Any) -> fields.String:
    # Not an enum: a generated client would then fail on a code added later.
    return fields.String(required=True, metadata=about("One of " + ", ".join(get_args(codes)) + "."))


# What answers share


class Estimate(AnswerSchema):
    """A value and its bounds. A bound is null where there is none to report."""

    estimate = number(required=True)
    lower = number(required=True)
    upper = number(required=True)


class Estimates(AnswerSchema):
    """Values and their bounds, in the order of the request's times, quantiles or horizons."""

    estimate = list_of(number(), required=True, allow_none=True)
    lower = list_of(number(), required=True, allow_none=True)
    upper = list_of(number(), required=True, allow_none=True)


class Caution(AnswerSchema):
    """A warning; `detail` says what to do."""

    code = _code_field(WarningCode)
    detail = fields.String(required=True)
    tail_share = number()
    component = fields.String()


class ModelName(AnswerSchema):
    """The stored version that answered. A definition given inline has neither name nor version."""

    name = fields.String(required=True, allow_none=True)
    version = fields.Integer(required=True, allow_none=True)
    run_id = fields.String(metadata=about("Only in `pins`: the MLflow run of the pinned version."))


class Warned(AnswerSchema):
    warnings = list_of(Caution, required=True)


class QueryAnswer(Warned):
    """What the answer to every query has."""

    time_unit = fields.String(required=True, allow_none=True)
    confidence = fields.Float(required=True)
    sides = fields.String()
    bounds = fields.String(required=True, metadata=about("The method used; `mixed` where the models differ."))


class Page(AnswerSchema):
    next_cursor = fields.String(required=True, allow_none=True, metadata=about("Null on the last page."))


class Fault(AnswerSchema):
    """One thing wrong with the request."""

    pointer = fields.String(required=True, metadata=about("A JSON pointer into the body, or to a query parameter."))
    detail = fields.String(required=True)
    row = fields.Integer()
    column = fields.String()


class Problem(AnswerSchema):
    """An error, as RFC 9457 has it."""

    type = fields.String(required=True)
    title = fields.String(required=True)
    status = fields.Integer(required=True)
    code = _code_field(ErrorCode)
    detail = fields.String(required=True)
    errors = list_of(Fault, required=True)


# The version document


class Parameter(Estimate):
    """An estimate with 95% Wald bounds."""

    std_error = number()


class Coefficient(Parameter):
    z = number()
    p_value = number()
    hazard_ratio = fields.Nested(Estimate)


class Coefficients(AnswerSchema):
    """By term name: `aft` acts on log life and `ph` on log hazard."""

    aft = map_of(Coefficient, allow_none=True)
    ph = map_of(Coefficient, allow_none=True)


class Covariate(AnswerSchema):
    """A column that a query must supply, with its trained range or levels."""

    type = fields.String(
        required=True, metadata=about("`numeric`, `categorical`, or `level` for the column of `by`: see `/levels`.")
    )
    min = number()
    max = number()
    median = number()
    levels = list_of(fields.String())
    reference = fields.String()


class SignificanceTest(AnswerSchema):
    statistic = number(required=True)
    df = number(required=True)
    p_value = number(required=True)


class ModelTests(AnswerSchema):
    """Tests of all the covariates together."""

    likelihood_ratio = fields.Nested(SignificanceTest, allow_none=True)
    wald = fields.Nested(SignificanceTest, allow_none=True)
    score = fields.Nested(SignificanceTest, allow_none=True)


class Fit(AnswerSchema):
    log_likelihood = number()
    aic = number()
    aicc = number()
    bic = number()
    concordance = number()
    penalty = fields.String(allow_none=True)
    tests = fields.Nested(ModelTests, allow_none=True)


class ProportionalHazards(AnswerSchema):
    overall = fields.Nested(SignificanceTest, data_key="global", allow_none=True)
    terms = map_of(fields.Nested(SignificanceTest, allow_none=True))


class Cause(AnswerSchema):
    code = fields.String(required=True)
    detail = fields.String(required=True)


class CandidateFamily(AnswerSchema):
    family = fields.String(required=True)
    aicc = number(required=True)
    in_bounds = fields.Boolean(metadata=about("Whether bounds span it: it is the best, or fits about as well."))
    error = fields.Nested(Cause, allow_none=True, metadata=about("Why it could not be fitted."))


class LeftOutLevel(AnswerSchema):
    level = Level(required=True)
    max_gap = number(required=True)
    units = number()
    error = fields.Nested(Cause, allow_none=True, metadata=about("Why the other levels could not predict it."))


class MachineDispersion(AnswerSchema):
    """How far repairable machines scatter beyond a Poisson process."""

    frailty_sd = fields.Nested(
        Estimate, allow_none=True, metadata=about("The standard deviation of machines' rates, over their mean.")
    )
    batch_size = number(metadata=about("The mean number of failures at the age of a failure; 1 if they come singly."))


class Backtest(AnswerSchema):
    """A forecast from a past date, for the units then in service, and what happened by the end of the records."""

    cutoff = fields.String(required=True)
    units = fields.Integer(allow_none=True)
    forecast = required_object(Estimate, allow_none=True, metadata=about("With a 95% prediction interval."))
    observed = fields.Integer(required=True, allow_none=True)
    inside = fields.Boolean(required=True, allow_none=True)
    error = fields.Nested(Cause, allow_none=True, metadata=about("Why there is no forecast."))


class Diagnostics(AnswerSchema):
    """Checks of the fit. One that does not apply is null."""

    goodness_of_fit = fields.Nested(SignificanceTest, allow_none=True)
    early_failures = fields.Nested(SignificanceTest, allow_none=True)
    levelling_off = fields.Nested(SignificanceTest, allow_none=True)
    proportional_hazards = fields.Nested(ProportionalHazards, allow_none=True)
    nonlinear_effect = map_of(fields.Nested(SignificanceTest, allow_none=True), allow_none=True)
    candidates = list_of(CandidateFamily, allow_none=True, metadata=about("Of the family `auto`, best first."))
    leave_out = list_of(LeftOutLevel, allow_none=True)
    backtest = list_of(Backtest, metadata=about("Only with `validate.backtest`."))
    trend = fields.Nested(
        SignificanceTest, allow_none=True, metadata=about("Of `power_law`: Laplace's z, above 0 for a rising rate.")
    )
    dispersion = fields.Nested(MachineDispersion, metadata=about("Of `power_law`."))


class FailureMode(AnswerSchema):
    """The fit to one mode's failures, with those of the other modes as survivors."""

    family = fields.String(required=True, metadata=about("`exponential` where the failures were too few for another."))
    failures = fields.Integer(required=True)
    parameters = map_of(Parameter, required=True, allow_none=True, metadata=about("With every term at zero."))
    coefficients = required_object(Coefficients, allow_none=True)
    fit = fields.Nested(Fit)
    diagnostics = fields.Nested(Diagnostics)


class LevelPopulation(AnswerSchema):
    """How pooled levels differ: the standard deviations of their log scales and log shapes, and their correlation."""

    log_scale_sd = number(required=True)
    log_shape_sd = number(required=True)
    correlation = number(required=True)


class LevelSummary(AnswerSchema):
    """The levels themselves are at the version's `/levels`."""

    column = fields.String(required=True)
    count = fields.Integer(required=True)
    pooling = fields.String(required=True, metadata=about("`partial` or `none`."))
    population = fields.Nested(LevelPopulation, metadata=about("With `partial`."))
    failed = fields.Integer(metadata=about("With `none`: how many could not be fitted."))


class DataSummary(AnswerSchema):
    rows = fields.Integer()
    units = fields.Integer()
    failures = fields.Integer()
    right_censored = fields.Integer()
    sha256 = fields.String()
    conversion = fields.Nested(ConversionSchema, metadata=about("How a log or warranty returns became lives."))


class Author(AnswerSchema):
    """The key that made a version; null without keys."""

    role = fields.String(allow_none=True)
    key_fingerprint = fields.String(allow_none=True)


class Version(AnswerSchema):
    """A stored model. Only its aliases ever change."""

    name = fields.String(required=True)
    version = fields.Integer(required=True)
    aliases = list_of(fields.String(), required=True)
    created_at = fields.DateTime(required=True)
    created_by = fields.Nested(Author, allow_none=True)
    description = fields.String(allow_none=True)
    tags = map_of(fields.String())
    family = fields.String(allow_none=True)
    method = fields.String(
        allow_none=True, metadata=about("Such as `mle`. With `by`: `marginal_likelihood` or `separate_fits`.")
    )
    damage = fields.String(allow_none=True, metadata=about("The rule for changing loads, if its training chose one."))
    time_unit = fields.String(allow_none=True)
    warnings = list_of(Caution)
    covariates = map_of(Covariate)
    parameters = map_of(
        Parameter, allow_none=True, metadata=about("With every term at zero. Of pooled levels, a typical level's.")
    )
    coefficients = fields.Nested(Coefficients, allow_none=True)
    fit = fields.Nested(Fit, allow_none=True)
    data = fields.Nested(DataSummary, allow_none=True)
    diagnostics = fields.Nested(Diagnostics, allow_none=True)
    modes = map_of(FailureMode, metadata=about("Of a model that was trained with `columns.mode`."))
    levels = fields.Nested(LevelSummary, metadata=about("Of a model that was trained with `by`."))
    request = fields.Dict(metadata=about("The training options of a fitted model."))
    job_id = fields.String(allow_none=True)
    definition = fields.Raw(metadata=about("A stored definition, as it was sent."))
    pins = map_of(ModelName, metadata=about("The version that each reference in the definition stands for."))
    base = fields.Nested(ModelName, allow_none=True, metadata=about("Of a model moved to another environment."))
    environments = list_of(map_of(fields.Nested(ModelName, allow_none=True)))
    run_id = fields.String(metadata=about("The MLflow run that holds the files."))
    error = fields.Nested(Cause, metadata=about("Only in a list, for a version that cannot be read."))
