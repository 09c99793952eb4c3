"""The reliability of a system, from the models of its components and the structure that joins them.

A component is a name with a model, covariates and an age. A part is one physical item of a component: `copies` make
several from one name. Parts fail independently, given their models' parameters, and are not repaired.

`definition` builds a `model.SystemModel`. Its `block_diagram` takes a curve from each group of `components` and
each `standby`, and `curve` puts those through the structure function in `structure`. `chain_rule` and `envelope` are
for bounds; `importance` and `equivalent_weibull` are further outputs.
"""

from wearout.models.kind import Definition, ModelKind
from wearout.models.systems.definition import SystemSchema, system
from wearout.models.systems.model import SystemModel

KIND = ModelKind(
    name="system",
    model=SystemModel,
    definition=Definition(("components", "structure"), SystemSchema(), system),
)
