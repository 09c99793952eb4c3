"""An HTTP client of a running service. Every failure is a `Refusal`."""

import ipaddress
import json
import time
from collections.abc import Callable
from functools import lru_cache, partial
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import requests

from wearout.core.errors import Refusal
from wearout.core.types import Json

_UNFINISHED = ("queued", "running")
_MOST_RETRIES = 5

# In seconds.
_CONNECT_TIMEOUT = 5
_READ_TIMEOUT = 600  # the service may have a large table to read, or a heavy query to answer
_POLL_WAIT = 0.5  # how long the service holds each request for a job's status


class ServiceRefusal(Refusal):
    """One that the service sent, as a problem document or as the `error` of a job or a preview."""

    @classmethod
    def of(cls, problem: Json) -> "ServiceRefusal":
        return cls(problem["code"], problem["detail"], errors=problem["errors"])


class Unreachable(Refusal):
    """No connection to the service could be made, or it broke."""


class Client:
    def __init__(self, url: str, key: str | None = None) -> None:
        self.url = url.rstrip("/")
        try:
            host = urlsplit(url).hostname or ""
        except ValueError:
            raise Refusal("invalid_request", f"{url} is not a URL.") from None
        self._session = requests.Session()
        self._session.trust_env = not is_loopback(host)  # no proxy reaches this machine
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise Refusal("unauthorized", "The key must be ASCII, on one line.")
        if key:
            self._session.auth = lambda request: _with_key(request, key)  # as `auth`, or a .netrc would replace it

    def call(self, method: str, path: str, **options: Any) -> Json:
        """The service's answer. `options` are those of `requests.request`."""
        try:
            answer = self._send(method, path, options)
        except requests.ConnectionError:
            raise Unreachable("unavailable", f"No service answers at {self.url}.") from None
        except requests.exceptions.InvalidJSONError:
            raise Refusal("invalid_request", "Numbers must be finite.") from None
        except requests.RequestException as error:
            raise Refusal("unavailable", f"The request to {self.url} failed: {error}") from None
        if answer.headers.get("Content-Type") not in ("application/json", "application/problem+json"):
            raise Refusal("unavailable", f"{self.url} answered {answer.status_code}, but not as wearout does.")
        if not answer.ok:
            raise ServiceRefusal.of(answer.json())
        return answer.json()

    def upload(self, path: str, filename: str, content: bytes, spec: Json) -> Json:
        """Post a table's file, with the other fields of the request in `spec`."""
        return self.call("POST", path, files={"file": (filename, content)}, data={"spec": json.dumps(spec)})

    def follow(self, job: Json, on_progress: Callable[[Json], None] = lambda job: None) -> Json:
        """Wait for a training job, and give the version that it registers."""
        while job["status"] in _UNFINISHED:
            on_progress(job)
            job = self.call("GET", f"/v1/training-jobs/{job['id']}", params={"wait": _POLL_WAIT})
        if job["status"] == "succeeded":
            return job["model"]
        if job["error"]:
            raise ServiceRefusal.of(job["error"])
        raise Refusal("conflict", "The job was canceled.")

    def _send(self, method: str, path: str, options: Json) -> requests.Response:
        """A request past the key's rate has done nothing, so it is repeated when the service says."""
        timeout = (_CONNECT_TIMEOUT, _READ_TIMEOUT)
        send = partial(self._session.request, method, self.url + path, timeout=timeout, **options)
        for _ in range(_MOST_RETRIES):
            answer = send()
            seconds = answer.headers.get("Retry-After", "")
            if answer.status_code != HTTPStatus.TOO_MANY_REQUESTS or not seconds.isdecimal():
                return answer
            time.sleep(int(seconds))
        return send()


@lru_cache(maxsize=64)  # the service asks this of each request's Host header
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _with_key(request: requests.PreparedRequest, key: str) -> requests.PreparedRequest:
    request.headers["Authorization"] = f"Bearer {key}"
    return request
