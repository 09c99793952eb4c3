"""How a request, or one model's definition, names another model."""

from collections.abc import Callable
from typing import Any

from marshmallow import ValidationError, fields

from wearout.life.model import LifeModel

# Makes the model that a `ModelField` holds.
Builder = Callable[[Any], LifeModel]


class ModelField(fields.Field[Any]):
    """A reference or a definition, kept as it came: `wearout.models.kinds.build` checks it."""

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> Any:
        if not isinstance(value, str | dict):
            raise ValidationError('A model is a reference, such as "pump@champion", or a definition.')
        return value
