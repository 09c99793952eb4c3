"""Connects to the registry (MLflow) and the job queue (Redis) that the settings name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from registry import Outage, Registry
from service.settings import Settings, SetupError
from workers import JobQueue
from workers.server import UnfitRedis, check_server
from workers.store import redis_errors_as_outage

# By default MLflow tries a dead server for four minutes, and repeats a request that may have worked.
_MLFLOW_CLIENT_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "5",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_RECORD_ENV_VARS_IN_MODEL_LOGGING": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",
}


def connect(settings: Settings) -> tuple[Registry, JobQueue]:
    """Neither server is reached until it is first used."""
    redis_url, tracking_uri = servers_of(settings)
    for name, value in _MLFLOW_CLIENT_DEFAULTS.items():
        os.environ.setdefault(name, value)
    registry = Registry(tracking_uri, settings.cache_bytes)
    data_dir = settings.data_dir if settings.data_dir.is_dir() else None
    with refusing_unfit_redis():
        return registry, JobQueue(redis_url, registry, settings.max_queued_jobs, data_dir, settings.max_queued_bytes)


def check_redis(url: str) -> None:
    """Refuse an unfit server. One that is down passes: predictions need none, and workers check it once it is up."""
    with refusing_unfit_redis(), suppress(Outage), redis_errors_as_outage():
        check_server(url)


@contextmanager
def refusing_unfit_redis() -> Iterator[None]:
    try:
        yield
    except UnfitRedis as error:
        raise SetupError(f"WEAROUT_REDIS_URL: {error}") from None


def servers_of(settings: Settings) -> tuple[str, str]:
    """Redis's URL and MLflow's tracking URI."""
    if not settings.redis_url or not settings.tracking_uri:
        raise SetupError("Set WEAROUT_REDIS_URL and MLFLOW_TRACKING_URI, or use `wearout serve`, which needs neither.")
    return settings.redis_url, settings.tracking_uri
