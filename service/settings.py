"""Every setting of the service. Each is the variable WEAROUT_<NAME>; a command's flag wins over it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self, get_args, get_type_hints

from wearout.core.limits import DEFAULT_LIMITS, Limits

LOG_LEVELS = ("debug", "info", "warning", "error")
_ZERO_ALLOWED = {"port", "workers", "rate_limit", "drain_seconds"}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class SetupError(Exception):
    """The service cannot start as it was asked to; the message says what to change."""


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8000
    data_dir: Path = Path("wearout-data")
    workers: int = 2
    api_processes: int = 1
    api_threads: int = 384  # in each process; waiting clients and heavy queries may hold only some of them
    redis_url: str | None = field(default=None, repr=False)
    tracking_uri: str | None = field(default=None, repr=False)  # also MLFLOW_TRACKING_URI
    log_level: str = "info"
    drain_seconds: float = 10  # how long requests and jobs get to finish after SIGTERM
    cache_bytes: int = 500_000_000  # stored size of the models that one process keeps loaded

    api_keys: str | None = field(default=None, repr=False)
    api_keys_file: Path | None = None
    allow_public_without_keys: bool = False
    allowed_hosts: tuple[str, ...] = ()

    max_body_bytes: int = 256_000_000
    max_query_bytes: int = 48_000_000  # of a body that holds no table
    max_nesting: int = 160
    max_heavy_requests: int = 2  # large queries at work in each process, and as many uploads; more wait their turn
    max_queued_jobs: int = 1000
    max_queued_bytes: int = 2_000_000_000  # of the jobs that wait or run
    job_timeout: float = 1800  # seconds that one fit may take
    rate_limit: float = 0  # requests a second for each key; 0 is no limit
    limits: Limits = DEFAULT_LIMITS  # each field is a variable of its own, such as WEAROUT_MAX_ROWS

    def __post_init__(self) -> None:
        for name, value in (vars(self) | vars(self.limits)).items():
            if type(value) in (int, float):
                _check_number(name, value)
        if self.port > 65535:
            raise SetupError(f"{variable('port')} must be at most 65535, not {self.port}.")
        if self.log_level.lower() not in LOG_LEVELS:
            raise SetupError(f"{variable('log_level')} must be one of {', '.join(LOG_LEVELS)}.")

    @classmethod
    def load(cls, environ: Mapping[str, str] = os.environ, **flags: Any) -> Self:
        """The settings in `environ`, overridden by each flag that is not None."""
        values = _read(cls, environ)
        if environ.get("MLFLOW_TRACKING_URI"):
            values.setdefault("tracking_uri", environ["MLFLOW_TRACKING_URI"])
        values["limits"] = Limits(**_read(Limits, environ))
        values |= {name: value for name, value in flags.items() if value is not None}
        return cls(**values)

    @property
    def url(self) -> str:
        """Where a client on this machine finds the service."""
        host = _LOOPBACK_FOR_WILDCARD.get(self.host, self.host)
        if ":" in host:  # IPv6
            host = f"[{host}]"
        return f"http://{host}:{self.port}"


def variable(name: str) -> str:
    return f"WEAROUT_{name.upper()}"


def _check_number(name: str, value: float) -> None:
    if 0 < value < math.inf or (value == 0 and name in _ZERO_ALLOWED):
        return
    least = "0 or more" if name in _ZERO_ALLOWED else "greater than 0"
    raise SetupError(f"{variable(name)} must be {least}, not {value}.")


def _read(dataclass_type: type, environ: Mapping[str, str]) -> dict[str, Any]:
    """The fields of this dataclass whose variables are set and not blank, each parsed as its annotation says."""
    annotations = get_type_hints(dataclass_type)
    values = {}
    for setting in fields(dataclass_type):
        text = environ.get(variable(setting.name), "").strip()
        if text and setting.name != "limits":
            values[setting.name] = _parse(setting.name, text, annotations[setting.name])
    return values


def _parse(name: str, text: str, annotation: Any) -> Any:
    if annotation == tuple[str, ...]:
        return tuple(part.strip() for part in text.split(",") if part.strip())
    is_optional = type(None) in get_args(annotation)
    value_type = get_args(annotation)[0] if is_optional else annotation
    try:
        return _BOOLEANS[text.lower()] if value_type is bool else value_type(text)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number"}.get(value_type, "a number")
        raise SetupError(f"{variable(name)} must be {wanted}, not {text!r}.") from None
