"""Who may call: keys and their roles, the rate of each key, and the checks that guard a service without keys."""

import hashlib
import hmac
import math
import time
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock
from urllib.parse import urlsplit

from flask import Request

from service.access import ROLES, Role, is_loopback, roles_by_key
from service.api.answers import RetryLater
from service.settings import Settings
from wearout.core.errors import Refusal


class TokenBucket:
    """A rate limiter. Each request spends a token; the bucket refills at `per_second` and holds one second's worth."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._capacity = max(per_second, 1)
        self._tokens = self._capacity
        self._refilled_at = time.monotonic()
        self._lock = Lock()

    def spend(self) -> None:
        with self._lock:
            now = time.monotonic()
            self._tokens = min(self._capacity, self._tokens + (now - self._refilled_at) * self._per_second)
            self._refilled_at = now
            if self._tokens < 1:
                detail = f"The limit is {self._per_second:g} requests a second. Try again after Retry-After."
                seconds_to_next_token = (1 - self._tokens) / self._per_second
                raise RetryLater("rate_limited", detail, math.ceil(seconds_to_next_token))
            self._tokens -= 1


@dataclass(frozen=True)
class Caller:
    role: Role
    fingerprint: str | None  # None where the service has no keys
    token_bucket: TokenBucket | None  # None where there is no rate limit

    def require(self, role: Role, action: str = "This") -> None:
        if ROLES.index(self.role) < ROLES.index(role):
            raise Refusal("forbidden", f"{action} needs a key with the role `{role}`; this key has `{self.role}`.")


class Authenticator:
    """Tells which caller a request comes from. Without keys, all requests come from one anonymous admin."""

    def __init__(self, settings: Settings) -> None:
        def caller(role: Role, key: str | None) -> Caller:
            token_bucket = TokenBucket(settings.rate_limit) if settings.rate_limit else None
            return Caller(role, fingerprint(key) if key else None, token_bucket)

        self._callers = [(_digest(key), caller(role, key)) for key, role in roles_by_key(settings).items()]
        self._anonymous = caller("admin", None)
        self._allowed_hosts = frozenset(_host_name(host) or host for host in settings.allowed_hosts)
        self._allows_any_host = settings.allow_public_without_keys and not self._allowed_hosts

    def check_host_and_origin(self, request: Request) -> None:
        """Without keys, a web page could reach the service through its visitor's browser. These headers would show it.

        A foreign Host is the mark of DNS rebinding, and a foreign Origin that of cross-site request forgery.
        """
        if self._callers:
            return
        host = request.environ.get("HTTP_HOST") or "localhost"
        name = _host_name(host)
        if not (self._allows_any_host or name in self._allowed_hosts or is_loopback(name)):
            detail = "Without keys only a loopback Host is served. Set WEAROUT_API_KEYS or WEAROUT_ALLOWED_HOSTS."
            raise Refusal("forbidden", detail)
        if "HTTP_ORIGIN" in request.environ and not _is_own_origin(request):
            raise Refusal("forbidden", "Without keys, requests from another Origin are refused.")

    def identify(self, request: Request, *, is_own_form: bool = False) -> Caller:
        """`is_own_form` says that `check_own_page` has passed the request."""
        if not self._callers:
            return self._anonymous
        # Digests have one length, and every one is compared, so the time taken tells nothing of the keys.
        offered = _digest(_key_in(request, is_own_form))
        matches = [caller for digest, caller in self._callers if hmac.compare_digest(digest, offered)]
        if not matches:
            raise Refusal("unauthorized", "This key is not known.")
        return matches[0]


def check_own_page(request: Request) -> None:
    """Refuse a form that the browser does not vouch for as sent from one of this service's pages.

    No page can set either header. Browsers send Sec-Fetch-Site only over HTTPS or to their own machine; it comes
    first because it holds behind a proxy that changes Host.
    """
    site = request.environ.get("HTTP_SEC_FETCH_SITE")
    if not (_is_own_origin(request) if site is None else site == "same-origin"):
        detail = "This form is taken only from this service's own pages. Programs send POST /v1/training-jobs."
        raise Refusal("forbidden", detail)


def _is_own_origin(request: Request) -> bool:
    host = (request.environ.get("HTTP_HOST") or "localhost").lower()
    return request.environ.get("HTTP_ORIGIN", "").lower() in (f"http://{host}", f"https://{host}")


def fingerprint(key: str) -> str:
    """Names a key in logs and versions. The hash is a slow one (PBKDF2), as readers could try guesses against it."""
    return hashlib.pbkdf2_hmac("sha256", key.encode(), b"wearout key fingerprint", iterations=50_000).hex()[:12]


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


def _key_in(request: Request, is_own_form: bool) -> str:
    scheme, _, token = request.environ.get("HTTP_AUTHORIZATION", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    # A browser repeats Basic credentials by itself, also for a form on another site: so for no other change.
    takes_login = is_own_form or request.method in ("GET", "HEAD")
    if scheme.lower() == "basic" and takes_login and token.isascii() and request.authorization:
        return request.authorization.password or ""
    raise Refusal("unauthorized", "Send a key in the header `Authorization: Bearer KEY`.")


@lru_cache(maxsize=64)
def _host_name(host: str) -> str:
    """A Host header's name in lower case and without its port, or "" if the header is malformed."""
    if any(character in host for character in "@/?#"):
        return ""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
