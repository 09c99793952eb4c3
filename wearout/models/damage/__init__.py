"""Nelson's cumulative exposure in training: a parametric life fitted to units whose loads changed.

`wearout.life.damage` applies the same rule to queries, for every model that has a scale.
"""

from wearout.models.damage.fitter import DamageOptionsSchema, with_damage_rule
from wearout.models.damage.model import CumulativeExposureModel, dump, load
from wearout.models.kind import ModelKind, StoredForm, Wrapper
from wearout.models.parametric.draw_pruning import pruning_propagator

KIND = ModelKind(
    name="cumulative_exposure",
    model=CumulativeExposureModel,
    wrapper=Wrapper(with_damage_rule, DamageOptionsSchema),
    stored_form=StoredForm(dump, load),
    propagator=pruning_propagator,
)
