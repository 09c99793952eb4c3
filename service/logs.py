"""The log: one JSON object a line, on standard error. What a call passes as `extra` becomes fields."""

import logging
import os
import re
import sys

import orjson

from registry.timestamps import timestamp
from workers.worker import request_id

__all__ = ["configure", "request_id"]

_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "taskName"}  # any other came from `extra`
_PASSWORD_IN_URL = re.compile(r"(?<=://)([^\s:/@\"]*):[^\s/@\"]+@")
# Only their errors are logged, as their progress repeats ours. MLflow's failures are logged as a refusal's cause.
_QUIET_LIBRARIES = ("rq", "mlflow", "alembic", "urllib3")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": timestamp(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": os.getpid(),
            "message": record.getMessage(),
            "request_id": request_id.get(),
        }
        fields |= {name: value for name, value in vars(record).items() if name not in _STANDARD_ATTRIBUTES}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        line = orjson.dumps(fields, default=str).decode()
        return _PASSWORD_IN_URL.sub(r"\1:***@", line) if "@" in line else line


def configure(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _QUIET_LIBRARIES:
        logger = logging.getLogger(name)
        logger.handlers.clear()
        logger.propagate = True
        logger.setLevel(logging.ERROR)
