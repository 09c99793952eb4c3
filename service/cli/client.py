"""The HTTP client of the commands that talk to a running service. Every failure ends as one message."""

import json
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import click
import requests

from service.access import is_loopback
from wearout.core.types import Json

_UNFINISHED = ("queued", "running")
_MOST_RETRIES = 5
_TIMEOUTS = (5, 600)  # to connect; to read a large table or answer a heavy query


class Client:
    def __init__(self, url: str, key: str | None) -> None:
        self.url = url.rstrip("/")
        self._session = requests.Session()
        try:
            self._session.trust_env = not is_loopback(urlsplit(url).hostname or "")  # no proxy reaches this machine
        except ValueError:
            raise click.ClickException(f"{url} is not a URL.") from None
        if key := (key or "").strip():
            if not (key.isascii() and key.isprintable()):
                raise click.ClickException("WEAROUT_API_KEY must be ASCII, on one line.")
            self._session.auth = lambda request: _with_key(request, key)  # as `auth`, or a .netrc would replace it

    def call(self, method: str, path: str, **options: Any) -> Json:
        try:
            answer = self._send(method, path, options)
        except requests.ConnectionError:
            raise click.ClickException(
                f"No service answers at {self.url}. Run `wearout serve`, or set --url."
            ) from None
        except requests.exceptions.InvalidJSONError:
            raise click.ClickException("Numbers must be finite.") from None
        except requests.RequestException as error:
            raise click.ClickException(f"The request to {self.url} failed: {error}") from None
        if answer.headers.get("Content-Type") not in ("application/json", "application/problem+json"):
            raise click.ClickException(f"{self.url} answered {answer.status_code}, but not as wearout does.")
        if not answer.ok:
            raise Refused(answer.json())
        return answer.json()

    def _send(self, method: str, path: str, options: Json) -> requests.Response:
        """A request past the key's rate has done nothing, so it is repeated when the service says."""
        send = partial(self._session.request, method, self.url + path, timeout=_TIMEOUTS, **options)
        for _ in range(_MOST_RETRIES):
            answer = send()
            seconds = answer.headers.get("Retry-After", "")
            if answer.status_code != 429 or not seconds.isdecimal():
                return answer
            time.sleep(int(seconds))
        return send()

    def upload(self, path: str, filename: str, content: bytes, spec: Json) -> Json:
        return self.call("POST", path, files={"file": (filename, content)}, data={"spec": json.dumps(spec)})

    def follow(self, job: Json, on_progress: Callable[[Json], None] = lambda job: None) -> Json:
        """The version that the job registers."""
        while job["status"] in _UNFINISHED:
            on_progress(job)
            job = self.call("GET", f"/v1/training-jobs/{job['id']}", params={"wait": 0.5})
        if job["status"] != "succeeded":
            raise Refused(job["error"]) if job["error"] else click.ClickException("The job was canceled.")
        return job["model"]


class Refused(click.ClickException):
    """A problem document, in words."""

    def __init__(self, problem: Json) -> None:
        self.code = problem["code"]
        faults = [fault for fault in problem["errors"] if fault["detail"] not in problem["detail"]]
        lines = [f"{problem['detail']} ({self.code})", *(f"  {_place(fault)}{fault['detail']}" for fault in faults)]
        if self.code == "unauthorized":
            lines.append("Set WEAROUT_API_KEY.")
        super().__init__("\n".join(map(printable, lines)))


def printable(text: object) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def _place(fault: Json) -> str:
    return f"{fault['pointer']}: " if fault["pointer"] and "row" not in fault else ""


def _with_key(request: requests.PreparedRequest, key: str) -> requests.PreparedRequest:
    request.headers["Authorization"] = f"Bearer {key}"
    return request
