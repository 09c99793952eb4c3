"""The reliability of a whole, from the models of its components and the structure that joins them."""

from wearout.models.kind import Definition, ModelKind
from wearout.models.systems.definition import SystemSchema, system
from wearout.models.systems.model import SystemModel

KIND = ModelKind(
    name="system",
    model=SystemModel,
    definition=Definition(("components", "structure"), SystemSchema(), system),
)
