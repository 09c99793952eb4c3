"""One version for many parts (`by`): levels that learn from each other, or a separate fit of each."""

from wearout.models.kind import ModelKind, StoredForm, Wrapper
from wearout.models.levels import storage
from wearout.models.levels.pooled import PooledModel
from wearout.models.levels.separate import SeparateFits
from wearout.models.levels.training import PoolingSchema, by_level

POOLED_KIND = ModelKind(
    name="pooled",
    model=PooledModel,
    wrapper=Wrapper(by_level, PoolingSchema),  # it trains both kinds
    stored_form=StoredForm(storage.dump_pooled, storage.load_pooled),
)
SEPARATE_KIND = ModelKind(
    name="separate_fits", model=SeparateFits, stored_form=StoredForm(storage.dump_separate, storage.load_separate)
)
