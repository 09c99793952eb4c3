"""Encodes and decodes what a worker needs to run a job: its request as JSON, and its table as an .npz archive."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Self

import orjson

from registry import Author, Label
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData, unpack
from wearout.models.version_files import to_json
from wearout.queries.promotion.rule import PromotionRule

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # a job without `promote` is written as 1, which older workers read


@dataclass(frozen=True)
class JobPayload:
    label: Label  # the model's name, alias, tags and author
    options: Json  # the training request, without its table
    table: bytes  # packed `LifeData`
    promote: PromotionRule | None = None

    def encode(self) -> dict[str, bytes]:
        request = {"format_version": 1, "label": asdict(self.label), "options": self.options}
        if self.promote:
            request |= {"format_version": FORMAT_VERSION, "promote": asdict(self.promote)}
        return {"request": to_json(request), "table": self.table}

    def size(self) -> int:
        """The bytes that it takes in Redis."""
        return sum(len(part) for part in self.encode().values())

    @classmethod
    def decode(cls, request: bytes, table: bytes) -> Self:
        with _refusing_damage():
            parts = orjson.loads(request)
            if parts["format_version"] > FORMAT_VERSION:
                raise Refusal(
                    "unsupported",
                    f"The job was queued with format_version {parts['format_version']}, and this worker reads up to "
                    f"{FORMAT_VERSION}. Upgrade the workers, then submit it again.",
                )
            author = Author(**parts["label"]["author"])
            label_fields = parts["label"] | {"author": author}
            promote = PromotionRule(**parts["promote"]) if "promote" in parts else None
            return cls(Label(**label_fields), parts["options"], table, promote)

    def data(self) -> LifeData:
        with _refusing_damage():  # the archive's checksums catch a changed byte
            return unpack(self.table)


def lost_payload() -> Refusal:
    return Refusal(
        "internal_error",
        "The job's request or table in Redis is lost or unreadable: evicted, deleted or overwritten. "
        "Submit it again, with a new Idempotency-Key if it had one.",
    )


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # damaged bytes raise errors of many types
        log.warning("A job cannot be read", extra={"cause": f"{type(error).__name__}: {error}"[:500]})
        raise lost_payload() from None
