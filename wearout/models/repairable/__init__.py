"""Repairable machines: the power law process (Crow-AMSAA), in which a repair leaves a machine's age as it was."""

from wearout.models.kind import ModelKind, StoredForm
from wearout.models.parametric.draw_pruning import pruning_propagator
from wearout.models.repairable.fitter import PowerLawFitter
from wearout.models.repairable.model import PowerLawModel, dump, load

KIND = ModelKind(
    name="power_law",
    model=PowerLawModel,
    fitter=PowerLawFitter,
    stored_form=StoredForm(dump, load),
    propagator=pruning_propagator,
)
