"""Connects to Redis, and checks that the URL and the server are fit to hold the queue."""

import logging
import re
from typing import Any

from redis import Redis, RedisError, ResponseError
from redis.backoff import NoBackoff
from redis.retry import Retry

log = logging.getLogger(__name__)

_OLDEST_VERSION = (6, 2)  # RQ takes jobs with BLMOVE
_UPGRADE_ADVICE = "wearout needs Redis 6.2 or later, or Valkey. Upgrade it."


class UnfitRedis(Exception):
    """No job could be run safely with this URL or server. The message says what to change, and holds no password."""


def connect(url: str, timeout: float = 4) -> Redis:
    """A client that fails within seconds, and never sends a command twice. The server is not reached yet."""
    retry = Retry(NoBackoff(), 0)
    try:
        redis = Redis.from_url(
            url, socket_connect_timeout=1, socket_timeout=timeout, retry=retry, max_connections=10_000
        )
        pool = redis.connection_pool
        # redis-py reads the URL's options only as it builds a connection. Build one now, without opening it.
        pool.connection_class(**pool.connection_kwargs)
    except Exception as error:
        raise UnfitRedis(_fault_in_url(error)) from None
    if pool.connection_kwargs.get("decode_responses"):
        raise UnfitRedis("Remove the option 'decode_responses' from the URL: a job's table is not text.")
    return redis


def info(redis: Any, section: str) -> dict[str, Any]:
    """A section of INFO. Empty where the server forbids it, as a managed one may."""
    try:
        return redis.info(section)
    except ResponseError:
        return {}


def check_server(url: str) -> None:
    """Refuse a server that would stall or lose jobs. Raises `RedisError` if it is down."""
    with connect(url) as redis:
        _check_connection(redis)
        _check_version(redis)
        _check_not_cluster(redis)
        _check_eviction(redis)


def _check_connection(redis: Redis) -> None:
    try:
        redis.exists("wearout")  # any command opens the connection and selects the database
    except ResponseError as error:
        if "DB index" in str(error) or "SELECT" in str(error):
            raise UnfitRedis("The server has no database with the number in the URL.") from None
    except RedisError:
        raise
    except Exception as error:
        raise UnfitRedis(f"An option in the URL has a value that cannot be used: {error}.") from None


def _check_version(redis: Redis) -> None:
    version = str(info(redis, "server").get("redis_version", ""))
    numbers = tuple(int(number) for number in re.findall("[0-9]+", version))
    if numbers and numbers < _OLDEST_VERSION:
        raise UnfitRedis(f"The server is Redis {version}, and {_UPGRADE_ADVICE}")
    try:
        # For a server that forbids INFO. Without arguments the command always fails, and its error tells if it exists.
        redis.execute_command("BLMOVE")
    except ResponseError as error:
        if "unknown command" in str(error):
            raise UnfitRedis(f"The server does not know the command BLMOVE, and {_UPGRADE_ADVICE}") from None


def _check_not_cluster(redis: Redis) -> None:
    if info(redis, "cluster").get("cluster_enabled"):
        raise UnfitRedis("The server is in cluster mode, where a job's keys cannot change together. Use one without.")


def _check_eviction(redis: Redis) -> None:
    memory = info(redis, "memory")
    policy = memory.get("maxmemory_policy")
    if policy is None:
        log.warning("Redis does not show its memory. See that maxmemory-policy is noeviction, and that the queue fits.")
    elif policy.startswith("allkeys") and memory.get("maxmemory"):
        raise UnfitRedis(
            f"The server's maxmemory-policy is {policy}, which deletes accepted jobs when memory runs short. "
            "Set it to noeviction, or use another server."
        )
    elif policy != "noeviction":
        log.warning(
            "Redis has maxmemory-policy %s. At maxmemory it may forget ended jobs and idempotency keys. "
            "Set it to noeviction.",
            policy,
        )


def _fault_in_url(error: Exception) -> str:
    """Only an option's name is quoted: the parser's other messages may hold part of a password."""
    match = re.search(r"(?:keyword argument|Invalid value for) '(\w+)'", str(error))
    if match:
        option = match[1]
        hint = " For TLS, begin with rediss://; without it, redis://." if option.startswith(("ssl", "tls")) else ""
        return f"The URL's option {option!r} is unknown, or has a bad value. Remove or correct it.{hint}"
    return (
        "The URL must be a redis://, rediss:// or unix:// address, with a valid port and options, "
        "and any special characters of its password percent-encoded."
    )
