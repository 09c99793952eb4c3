"""Models that assume no distribution: Cox regression, and Kaplan-Meier as its case without terms."""

from wearout.models.cox.fitter import CoxFitter
from wearout.models.cox.model import CoxModel
from wearout.models.cox.storage import dump, load
from wearout.models.kind import ModelKind, StoredForm

KIND = ModelKind(name="cox", model=CoxModel, fitter=CoxFitter, stored_form=StoredForm(dump, load, format_version=2))
