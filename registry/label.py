"""What a caller says about a new version, apart from the model itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from registry.references import check_alias, check_name
from wearout.core.errors import within


@dataclass(frozen=True)
class Author:
    """The key that asked for a version. Both parts are None where the service has no keys."""

    role: str | None = None
    key_fingerprint: str | None = None


@dataclass(frozen=True)
class Label:
    name: str
    alias: str | None = None
    description: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    author: Author = field(default_factory=Author)

    def __post_init__(self) -> None:
        with within("name"):
            check_name(self.name)
        if self.alias is not None:
            with within("alias"):
                check_alias(self.alias)
