"""An HTTP client of a running service. Every failure is a `Refusal`."""

import ipaddress
import json
import re
import time
import uuid
from collections.abc import Callable, Iterable
from functools import lru_cache
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

import requests

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.library.result import with_attributes

if TYPE_CHECKING:
    from wearout.library.arguments import TableSource
    from wearout.library.model import Model

_UNFINISHED = ("queued", "running")
_MOST_RETRIES = 5
_PAGE_SIZE = 1000
_PASSING_FAILURES = (HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_BROKEN_CONNECTION = (requests.ConnectionError, requests.exceptions.ChunkedEncodingError)

# In seconds.
_CONNECT_TIMEOUT = 5
_READ_TIMEOUT = 600  # the service may have a large table to read, or a heavy query to answer
_POLL_WAIT = 0.5  # how long the service holds each request for a job's status
_FIRST_PAUSE = 0.25  # before a request is repeated; it doubles each time


class ServiceRefusal(Refusal):
    """One that the service sent, as a problem document or as the `error` of a job or a preview."""

    @classmethod
    def of(cls, problem: Json) -> "ServiceRefusal":
        return cls(problem["code"], problem["detail"], errors=problem["errors"])


class Unreachable(Refusal):
    """No connection to the service could be made, or it broke."""


class Client:
    """Trains on a running service, and fetches its versions as local models. `key` is an API key."""

    def __init__(self, url: str = "http://127.0.0.1:8000", key: str | None = None) -> None:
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

    def __repr__(self) -> str:
        return f"<wearout.Client: {self.url}>"

    def train(
        self,
        name: str,
        data: "TableSource",
        family: str | None = None,
        covariates: Iterable[Any] | None = None,
        *,
        idempotency_key: str | None = None,
        timeout: float | None = None,
        **options: Any,
    ) -> "Model":
        """Train a new version, wait for it, and give it as a local model. The arguments are as for `wearout.fit`.

        `options` may also be alias, promote, description and tags. The submission is repeated if its answer is lost,
        and makes one version all the same. With an `idempotency_key` of your own, so does a second call.
        After `timeout` seconds of waiting it raises `Refusal`, and the job goes on.
        """
        from wearout.library.arguments import as_file, request_of  # loads pandas, which the command line does without

        files = {"file": as_file(data)}
        if (units := options.pop("units", None)) is not None:
            files["units"] = as_file(units)
        spec = request_of({"name": name, "family": family, "covariates": covariates} | options)
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        job = self.call("POST", "/v1/training-jobs", headers=headers, **form(files, spec))
        job = self.wait(job, timeout=timeout)
        model = self._download(job["model"]["name"], job["model"]["version"])
        if job.get("promotion"):
            model.summary["promotion"] = with_attributes(job["promotion"])
        return model

    def model(self, reference: str) -> "Model":
        """A version as a local model, with its training table. `reference` is `pump`, `pump/3` or `pump@champion`."""
        return self._download(*self.resolve(reference))

    def resolve(self, reference: str) -> tuple[str, int]:
        """The name and the version that a reference stands for now."""
        parts = re.fullmatch(r"([^/@]+)(?:/([0-9]{1,30})|@(.*))?", reference)
        if parts is None:
            raise Refusal("invalid_request", "A reference has the form pump, pump/3 or pump@champion.")
        name, version, alias = parts.groups("")
        if version:
            return name, int(version)
        found = self.call("GET", model_path(name))
        versions = found["aliases"] | dict.fromkeys(("", "latest"), found["latest_version"])
        if alias not in versions:
            known = ", ".join(found["aliases"]) or "none"
            raise Refusal("not_found", f"{name} has no alias {alias!r}. Its aliases are: {known}.")
        return name, versions[alias]

    def _download(self, name: str, version: int) -> "Model":
        from wearout.library.making import from_archive  # loads SciPy, likewise

        answer = self.fetch("GET", model_path(name, "versions", version, "file"), "application/octet-stream")
        return from_archive(answer.content, f"{name}/{version}")

    def call(self, method: str, path: str, **options: Any) -> Json:
        """The JSON answer of any route. `options` are those of `requests.request`, such as `json`."""
        return self.fetch(method, path, "application/json", **options).json()

    def items(self, path: str, **query: Any) -> list[Json]:
        """The items on all pages of a list, such as `/v1/models`."""
        items, cursor = [], None
        while True:
            page = self.call("GET", path, params=query | {"limit": _PAGE_SIZE, "cursor": cursor})
            items += page["items"]
            if (cursor := page["next_cursor"]) is None:
                return items

    def fetch(self, method: str, path: str, media_type: str, **options: Any) -> requests.Response:
        """The answer of any route, in this media type."""
        options["headers"] = {"Accept": media_type} | options.get("headers", {})
        try:
            answer = self._send(method, path, options)
        except requests.ConnectionError:
            raise Unreachable("unavailable", f"No service answers at {self.url}.") from None
        except requests.exceptions.InvalidJSONError:
            raise Refusal("invalid_request", "Numbers must be finite.") from None
        except requests.RequestException as error:
            raise Refusal("unavailable", f"The request to {self.url} failed: {error}") from None
        if answer.status_code == HTTPStatus.NO_CONTENT:
            return answer
        answered_as = answer.headers.get("Content-Type", "").partition(";")[0]
        if answered_as != (media_type if answer.ok else "application/problem+json"):
            raise Refusal("unavailable", f"{self.url} answered {answer.status_code}, but not as wearout does.")
        if not answer.ok:
            raise ServiceRefusal.of(answer.json())
        return answer

    def upload(self, path: str, filename: str, content: bytes, spec: Json) -> Json:
        """Post a table's file, with the other fields of the request in `spec`."""
        return self.call("POST", path, **form({"file": (filename, content)}, spec))

    def follow(self, job: Json, on_progress: Callable[[Json], None] = lambda job: None) -> Json:
        """Wait for a training job, and give the version that it registers."""
        return self.wait(job, on_progress)["model"]

    def wait(
        self, job: Json, on_progress: Callable[[Json], None] = lambda job: None, timeout: float | None = None
    ) -> Json:
        """The training job once it has succeeded."""
        started = time.monotonic()
        while job["status"] in _UNFINISHED:
            on_progress(job)
            path = f"/v1/training-jobs/{job['id']}"
            if timeout is not None and time.monotonic() - started >= timeout:
                raise Refusal("timeout", f"The job is {job['status']} after {timeout:g} s. See {self.url}{path}.")
            job = self.call("GET", path, params={"wait": _POLL_WAIT})
        if job["status"] == "succeeded":
            return job
        if job["error"]:
            raise ServiceRefusal.of(job["error"])
        raise Refusal("conflict", "The job was canceled.")

    def _send(self, method: str, path: str, options: Json) -> requests.Response:
        """Repeats a request that was past the key's rate, and one that failed in passing if a repeat does no harm."""
        options = {"timeout": (_CONNECT_TIMEOUT, _READ_TIMEOUT)} | options
        is_idempotent = method == "GET" or "Idempotency-Key" in options["headers"]
        repeated_statuses = (HTTPStatus.TOO_MANY_REQUESTS, *(_PASSING_FAILURES if is_idempotent else ()))
        for attempt in range(_MOST_RETRIES):
            pause = _FIRST_PAUSE * 2**attempt
            try:
                answer = self._session.request(method, self.url + path, **options)
            except _BROKEN_CONNECTION:
                if not is_idempotent:
                    raise
            else:
                if answer.status_code not in repeated_statuses:
                    return answer
                seconds = answer.headers.get("Retry-After", "")
                pause = int(seconds) if seconds.isdecimal() else pause
            time.sleep(pause)
        return self._session.request(method, self.url + path, **options)


def model_path(*parts: str | int) -> str:
    """The route of a model's name and what follows it, which may be users' text."""
    return "/v1/models/" + "/".join(quote(str(part), safe="") for part in parts)


def form(files: dict[str, tuple[str, bytes]], spec: Json) -> Json:
    """The options of a request that uploads these parts, each a file's name and content."""
    try:
        return {"files": files, "data": {"spec": json.dumps(spec)}}
    except TypeError as error:
        raise Refusal("invalid_request", f"{error}.") from None


@lru_cache(maxsize=64)  # the service asks this of each request's Host header
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _with_key(request: requests.PreparedRequest, key: str) -> requests.PreparedRequest:
    request.headers["Authorization"] = f"Bearer {key}"
    return request
