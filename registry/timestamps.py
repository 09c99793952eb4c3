"""Writes times as the API and the logs give them."""

from datetime import UTC, datetime
from functools import lru_cache


def timestamp(seconds: float) -> str:
    """A Unix time in RFC 3339's form, in UTC, to the millisecond."""
    whole, microseconds = divmod(round(seconds * 1e6), 10**6)
    return f"{_to_the_second(whole)}.{microseconds // 1000:03}Z"


@lru_cache(maxsize=1)  # every request's log line asks
def _to_the_second(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
