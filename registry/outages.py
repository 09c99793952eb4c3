"""Turns what MLflow, its database and the disk raise into refusals."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mlflow.exceptions import MlflowException

from wearout.core.errors import Refusal

log = logging.getLogger(__name__)

NO_ANSWER = "The model registry (MLflow) does not answer. Try again shortly."
_NO_ROOM = ("No space left", "disk is full", "quota exceeded", "File too large")  # only the words survive MLflow


class Outage(Refusal):
    """A server that the service relies on does not answer. The same call may work later."""

    def __init__(self, detail: str) -> None:
        super().__init__("unavailable", detail)


class DiskFull(Outage):
    """The same call may work once space is freed."""


@contextmanager
def reaching_mlflow() -> Iterator[None]:
    """Turn any failure inside into an `Outage`. The cause goes to the log alone: it may name hosts and paths."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:  # MLflow lets through those of requests, SQLAlchemy and each artifact store
        log.warning("The registry failed", extra={"cause": f"{type(error).__name__}: {error}"[:500]})
        if any(sign in str(error) for sign in _NO_ROOM):
            raise DiskFull("The disk is full. Free some space and try again.") from None
        raise Outage(NO_ANSWER) from None


def or_none(call: Callable[..., Any], *arguments: Any) -> Any:
    """None where MLflow answers that there is no such thing."""
    try:
        return call(*arguments)
    except MlflowException as error:
        # A missing alias is an "invalid parameter".
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise


def is_denial(error: Exception) -> bool:
    """Whether the disk or MLflow refuses access, which waiting does not mend."""
    return isinstance(error, PermissionError) or getattr(error, "error_code", None) == "PERMISSION_DENIED"
