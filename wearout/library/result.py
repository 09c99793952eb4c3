"""`Result`: a document of the API, with its fields as attributes."""

from typing import Any


class Result(dict[str, Any]):
    """Fields of the API's answers, as attributes or as keys. A value that is not finite stays `inf` or `nan`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"No field {name!r}; there are {', '.join(self)}.") from None

    def __dir__(self) -> list[str]:
        """So that a notebook completes the names of the fields."""
        return [*super().__dir__(), *filter(str.isidentifier, self)]


def with_attributes(value: Any) -> Any:
    """The same, with each dict in it a `Result`."""
    if isinstance(value, dict):
        return Result({key: with_attributes(item) for key, item in value.items()})
    return [*map(with_attributes, value)] if isinstance(value, list) else value
