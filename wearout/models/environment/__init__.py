"""How an environment changes one part's hazard, and the same change applied to another part."""

from wearout.models.environment.model import InEnvironment, InEnvironmentSchema, in_environment
from wearout.models.kind import Definition, ModelKind

KIND = ModelKind(
    name="environment",
    model=InEnvironment,
    definition=Definition(("base", "environment"), InEnvironmentSchema(), in_environment),
)
