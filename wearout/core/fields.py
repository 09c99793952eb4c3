"""Strict marshmallow fields, and loading that ends in a refusal. The library and the API check input alike."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from numbers import Real
from typing import Any

from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from wearout.core.errors import Fault, Refusal, pointer
from wearout.core.progress import checkpoint
from wearout.core.types import Json

_LISTED_FAULTS = 20
_ITEMS_AT_ONCE = 256


class Number(fields.Float):
    """A finite JSON number, never text or a boolean, optionally within limits that OpenAPI shows."""

    def __init__(
        self,
        *,
        above: float | None = None,
        least: float | None = None,
        below: float | None = None,
        most: float | None = None,
        **options: Any,
    ) -> None:
        limits = {"exclusiveMinimum": above, "minimum": least, "exclusiveMaximum": below, "maximum": most}
        stated = {name: limit for name, limit in limits.items() if limit is not None}
        super().__init__(**options | {"metadata": stated | options.get("metadata", {})})
        self.above, self.least, self.below, self.most = above, least, below, most

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> float:
        number = as_number(value)
        if number is None:
            raise ValidationError("Must be a finite number.")
        if self.above is not None and number <= self.above:
            raise ValidationError(f"Must be greater than {self.above:g}.")
        if self.least is not None and number < self.least:
            raise ValidationError(f"Must be at least {self.least:g}.")
        if self.below is not None and number >= self.below:
            raise ValidationError(f"Must be less than {self.below:g}.")
        if self.most is not None and number > self.most:
            raise ValidationError(f"Must be at most {self.most:g}.")
        return number


class Items(fields.List):
    """A list that is checked only up to the faults that a refusal lists: millions of them would fill the memory."""

    def _deserialize(self, value: Any, *args: Any, **options: Any) -> list[Any]:
        if type(value) is not list:
            return super()._deserialize(value, *args, **options)
        items, faults = [], {}
        for index, item in enumerate(value):
            if not index % _ITEMS_AT_ONCE:
                checkpoint()
            try:
                items.append(self.inner.deserialize(item, **options))
            except ValidationError as error:
                faults[index] = error.messages
                if len(faults) == _LISTED_FAULTS:
                    break
        if faults:
            raise ValidationError(faults)
        return items


class BulkSchema(Schema):
    """For objects that come by the thousand, where `Schema.load` would take longer than the answer does.

    An object that passes its fields' own checks is taken at once. Any other goes the usual way, for its errors.
    Subclasses use no `load_default`, `data_key` or hook; they override `check_together`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._required = {name for name, field in self.fields.items() if field.required}
        # Without validators, a field's whole check is its conversion, which refuses null as well.
        self._checks = {
            name: field.deserialize if field.validators else field._deserialize for name, field in self.fields.items()
        }

    def load(self, data: Any, **options: Any) -> Any:
        if type(data) is dict and self._required <= data.keys() <= self.fields.keys():
            try:
                loaded = {name: self._checks[name](value, name, data) for name, value in data.items()}
                self.check_together(loaded)
                return loaded
            except ValidationError:
                pass
        return super().load(data, **options)

    def check_together(self, loaded: Json) -> None:
        """Raise `ValidationError` if fields that are each valid do not suit each other."""

    @validates_schema
    def _check_together(self, loaded: Json, **_: Any) -> None:
        self.check_together(loaded)


class Whole(fields.Integer):
    """A whole number from `least` to `most`: 2.0 is one; 1.9, "2" and true are not."""

    def __init__(self, *, least: int, most: int, **options: Any) -> None:
        super().__init__(validate=validate.Range(least, most), **options)

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> int:
        number = as_number(value)
        if number is None or not number.is_integer():
            raise ValidationError("Must be a whole number.")
        return int(value)


class StrictBoolean(fields.Boolean):
    """JSON's true or false, and nothing that only looks like them."""

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> bool:
        if not isinstance(value, bool):
            raise ValidationError("Must be true or false.")
        return value


def choice(*values: str, **options: Any) -> fields.String:
    return fields.String(validate=validate.OneOf(values), **options)


def text(longest: int = 256, **options: Any) -> fields.String:
    return fields.String(validate=validate.Length(1, longest), **options)


def as_number(value: Any) -> float | None:
    """The value as a float, if it is a finite number."""
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, int | Real):
            return None
        try:
            value = float(value)
        except OverflowError:
            return None
    return value if math.isfinite(value) else None


def load(schema: Schema, body: Any) -> Any:
    """What `schema` makes of `body`, or a refusal that points at each fault."""
    try:
        return schema.load(body)
    except ValidationError as error:
        raise refusal_of(error.messages) from None


def refusal_of(messages: Any) -> Refusal:
    faults = list(islice(_faults(messages, ""), _LISTED_FAULTS))
    first = faults[0]
    detail = f"{first['pointer']}: {first['detail']}" if first["pointer"] else first["detail"]
    return Refusal("invalid_request", detail, errors=faults)


def _faults(messages: Any, at: str) -> Iterator[Fault]:
    if isinstance(messages, Mapping):
        for key, inner in messages.items():
            yield from _faults(inner, at if key == "_schema" else at + pointer(key))
    elif isinstance(messages, list):
        for inner in messages:
            yield from _faults(inner, at)
    else:
        yield Fault(pointer=at, detail=str(messages))
