"""Life distributions with covariates: the model, its likelihood, and the ways to estimate it."""

from wearout.models.kind import Definition, ModelKind, StoredForm
from wearout.models.parametric.draw_pruning import pruning_propagator
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.parametric.known import KnownModelSchema, known_model
from wearout.models.parametric.model import ParametricModel
from wearout.models.parametric.storage import dump, load

KIND = ModelKind(
    name="parametric",
    model=ParametricModel,
    fitter=ParametricFitter,
    stored_form=StoredForm(dump, load, format_version=2),
    definition=Definition(("family", "parameters"), KnownModelSchema(), lambda given, _: known_model(given)),
    propagator=pruning_propagator,
)
