"""One JSON object a line, on standard error. What a call passes as `extra` becomes fields."""

import logging
import os
import re
import sys
import time
from contextlib import suppress

import orjson

from registry.catalog import timestamp
from wearout.core.types import Json
from workers.worker import request_id

__all__ = ["configure", "log_request", "request_id"]

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "taskName"}
_PASSWORD_IN_URL = re.compile(r"(?<=://)([^\s:/@\"]*):[^\s/@\"]+@")
# Their own progress repeats ours. MLflow's errors reach the log as the cause of a refusal.
_LIBRARIES = {"rq": logging.ERROR, "mlflow": logging.ERROR, "alembic": logging.ERROR, "urllib3": logging.ERROR}

_requests = logging.getLogger("service.api")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        facts = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            facts["exception"] = self.formatException(record.exc_info)
        return _line(record.levelname.lower(), record.name, record.getMessage(), facts)


def log_request(level: int, facts: Json) -> None:
    """Written directly: a `LogRecord` and its handler would add a twentieth to a small prediction's time."""
    if _requests.isEnabledFor(level):
        with suppress(OSError):
            sys.stderr.write(_line(logging.getLevelName(level).lower(), _requests.name, "request", facts) + "\n")


def _line(level: str, logger: str, message: str, facts: Json) -> str:
    heading = {"time": timestamp(time.time()), "level": level, "logger": logger, "pid": os.getpid()}
    text = orjson.dumps({**heading, "message": message, "request_id": request_id.get(), **facts}, default=str).decode()
    return _PASSWORD_IN_URL.sub(r"\1:***@", text) if "@" in text else text


def configure(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name, least in _LIBRARIES.items():
        logger = logging.getLogger(name)
        logger.handlers.clear()
        logger.propagate = True
        logger.setLevel(least)
