"""Weibulls with more than a scale and a shape: a threshold, a limited failure population, and a mixture of two."""

from wearout.models.kind import ModelKind, StoredForm, Wrapper
from wearout.models.populations.advice import with_advice
from wearout.models.populations.fitter import PopulationFitter
from wearout.models.populations.model import PopulationModel
from wearout.models.populations.storage import dump, load

KIND = ModelKind(
    name="population",
    model=PopulationModel,
    fitter=PopulationFitter,
    wrapper=Wrapper(with_advice),
    stored_form=StoredForm(dump, load),
)
