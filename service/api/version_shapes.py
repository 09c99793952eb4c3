"""The shape of a version document."""

from marshmallow import fields

from service.api.shapes import Estimate, ModelName, ModelWarning, Shape, about, listed, named, number
from wearout.terms.request import Level


class Parameter(Estimate):
    """An estimate with 95% Wald bounds."""

    std_error = number()


class Coefficient(Parameter):
    z = number()
    p_value = number()
    hazard_ratio = fields.Nested(Estimate)


class Coefficients(Shape):
    """By term name: `aft` acts on log life and `ph` on log hazard."""

    aft = named(Coefficient, allow_none=True)
    ph = named(Coefficient, allow_none=True)


class Covariate(Shape):
    """A column that a query must supply, with its trained range or levels."""

    type = fields.String(required=True, metadata=about("`numeric` or `categorical`."))
    min = number()
    max = number()
    median = number()
    levels = listed(fields.String())
    reference = fields.String()


class SignificanceTest(Shape):
    statistic = number(required=True)
    df = number(required=True)
    p_value = number(required=True)


class ModelTests(Shape):
    """Tests of all the covariates together."""

    likelihood_ratio = fields.Nested(SignificanceTest, allow_none=True)
    wald = fields.Nested(SignificanceTest, allow_none=True)
    score = fields.Nested(SignificanceTest, allow_none=True)


class Fit(Shape):
    log_likelihood = number()
    aic = number()
    aicc = number()
    bic = number()
    concordance = number()
    penalty = fields.String(allow_none=True)
    tests = fields.Nested(ModelTests, allow_none=True)


class ProportionalHazards(Shape):
    overall = fields.Nested(SignificanceTest, data_key="global", allow_none=True)
    terms = named(fields.Nested(SignificanceTest, allow_none=True))


class Cause(Shape):
    code = fields.String(required=True)
    detail = fields.String(required=True)


class CandidateFamily(Shape):
    family = fields.String(required=True)
    aicc = number(required=True)
    error = fields.Nested(Cause, allow_none=True, metadata=about("Why it could not be fitted."))


class LeftOutLevel(Shape):
    level = Level(required=True)
    max_gap = number(required=True)
    units = number()
    error = fields.Nested(Cause, allow_none=True, metadata=about("Why the other levels could not predict it."))


class Diagnostics(Shape):
    """Checks of the fit. One that does not apply is null."""

    goodness_of_fit = fields.Nested(SignificanceTest, allow_none=True)
    proportional_hazards = fields.Nested(ProportionalHazards, allow_none=True)
    nonlinear_effect = named(fields.Nested(SignificanceTest, allow_none=True), allow_none=True)
    candidates = listed(CandidateFamily, allow_none=True, metadata=about("Of the family `auto`, best first."))
    leave_out = listed(LeftOutLevel, allow_none=True)


class DataSummary(Shape):
    rows = fields.Integer()
    units = fields.Integer()
    failures = fields.Integer()
    right_censored = fields.Integer()
    sha256 = fields.String()


class Author(Shape):
    """The key that made a version; null without keys."""

    role = fields.String(allow_none=True)
    key_fingerprint = fields.String(allow_none=True)


class Version(Shape):
    """A stored model. Only its aliases ever change."""

    name = fields.String(required=True)
    version = fields.Integer(required=True)
    aliases = listed(fields.String(), required=True)
    created_at = fields.DateTime(required=True)
    created_by = fields.Nested(Author, allow_none=True)
    description = fields.String(allow_none=True)
    tags = named(fields.String())
    family = fields.String(allow_none=True)
    method = fields.String(allow_none=True)
    time_unit = fields.String(allow_none=True)
    warnings = listed(ModelWarning)
    covariates = named(Covariate)
    parameters = named(Parameter, allow_none=True, metadata=about("With every term at zero."))
    coefficients = fields.Nested(Coefficients, allow_none=True)
    fit = fields.Nested(Fit, allow_none=True)
    data = fields.Nested(DataSummary, allow_none=True)
    diagnostics = fields.Nested(Diagnostics, allow_none=True)
    request = fields.Dict(metadata=about("The training options of a fitted model."))
    job_id = fields.String(allow_none=True)
    definition = fields.Raw(metadata=about("A stored definition, as it was sent."))
    pins = named(ModelName, metadata=about("The version that each reference in the definition stands for."))
    base = fields.Nested(ModelName, allow_none=True, metadata=about("Of a model moved to another environment."))
    environments = listed(named(fields.Nested(ModelName, allow_none=True)))
    run_id = fields.String(metadata=about("The MLflow run that holds the files."))
    error = fields.Nested(Cause, metadata=about("Only in a list, for a version that cannot be read."))
