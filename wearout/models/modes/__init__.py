"""Competing failure modes: a fit for each cause of failure, and the part as their series.

`trainer` fits each of the `tables` with whatever trainer the request asks for. The `model` joins the fits, and its
`curve` splits the failures by their cause.
"""

from wearout.models.kind import ModelKind, StoredForm, Wrapper
from wearout.models.modes.model import CompetingModes, dump, load
from wearout.models.modes.trainer import by_mode

KIND = ModelKind(name="modes", model=CompetingModes, wrapper=Wrapper(by_mode), stored_form=StoredForm(dump, load))
