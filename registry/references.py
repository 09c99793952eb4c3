"""How a version is referred to (`pump`, `pump/3`, `pump@champion`, `pump@latest`), and how a new one is labelled."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Self

from wearout.core.errors import Refusal, within

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,127}")
NAME_RULE = "A name is 1 to 128 letters, digits, '_', '.' or '-', and starts with a letter or digit."
ALIAS = re.compile(r"[A-Za-z0-9_-]{1,128}")
_RESERVED_ALIAS = re.compile(r"latest|v[0-9]+", re.IGNORECASE)  # by MLflow
_REFERENCE = re.compile(rf"({NAME.pattern})(?:/([0-9]{{1,30}})|@({ALIAS.pattern}))?")


class Reference(NamedTuple):
    """With neither `version` nor `alias`, the highest version."""

    name: str
    version: int | None = None
    alias: str | None = None

    @classmethod
    @lru_cache(maxsize=1024)
    def parse(cls, text: str) -> Self:
        match = _REFERENCE.fullmatch(text)
        if match is None:
            raise Refusal("invalid_request", f"{text[:200]!r} is not a reference like pump, pump/3 or pump@champion.")
        name, version, alias = match.groups()
        if alias is not None and alias.lower() == "latest":  # as in MLflow
            return cls(name)
        return cls(name, None if version is None else int(version), alias)


def check_name(name: str) -> None:
    if not NAME.fullmatch(name):
        raise Refusal("invalid_request", NAME_RULE)


def check_alias(alias: str) -> None:
    if not ALIAS.fullmatch(alias):
        raise Refusal("invalid_request", "An alias is 1 to 128 letters, digits, '_' or '-'.")
    if is_reserved(alias):
        raise Refusal("invalid_request", "MLflow reserves the aliases 'latest' and 'v' with a number.")


def is_reserved(alias: str) -> bool:
    return _RESERVED_ALIAS.fullmatch(alias) is not None


@dataclass(frozen=True)
class Author:
    """The key that asked for a version. Both parts are None where the service has no keys."""

    role: str | None = None
    key_fingerprint: str | None = None


@dataclass(frozen=True)
class Label:
    """What a caller says about a new version, apart from the model itself."""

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
