"""The Flask application: its routes, its error handler, and the hooks that every request passes through."""

import gc
import logging

from flask import Flask, Response, g, request
from werkzeug.exceptions import HTTPException
from werkzeug.routing import IntegerConverter

from service.api import metrics
from service.api.answers import problem_answer
from service.api.bulkheads import bulkheads_for
from service.api.callers import Authenticator
from service.api.context import Services, current_context
from service.api.endpoints import discover
from service.backend import connect
from service.pages.rendering import refused
from service.settings import Settings
from wearout.core.errors import Refusal

log = logging.getLogger("service.api")

_PROBE_ROUTES = frozenset(("/healthz", "/readyz", "/metrics"))  # their successes are logged only at the debug level
_LONGEST_LOGGED_PATH = 300  # characters


class _VersionNumberConverter(IntegerConverter):
    regex = "[1-9][0-9]{0,8}"  # what MLflow's database can hold


def create_app(settings: Settings) -> Flask:
    tune_collector()
    registry, jobs = connect(settings)
    registry.on_lookup = metrics.count_lookup

    app = Flask("service", static_folder=None)
    app.extensions["wearout"] = Services(settings, registry, jobs, Authenticator(settings), bulkheads_for(settings))
    app.url_map.merge_slashes = False  # a redirect is no answer for a program
    app.url_map.converters["int"] = _VersionNumberConverter
    for routes in discover():
        app.register_blueprint(routes.blueprint())

    app.before_request(_begin_request)
    app.after_request(_finish_answer)
    app.teardown_request(_close_context)
    app.register_error_handler(Refusal, _answer_error)
    app.register_error_handler(HTTPException, _answer_error)  # Flask logs any other error, and passes it on as a 500
    return app


def tune_collector() -> None:
    """A large answer makes some 100,000 objects and no cycles; by default they would be searched many times over."""
    gc.freeze()
    gc.set_threshold(50_000)


def _begin_request() -> None:
    current_context().check_host_and_origin()


def _answer_error(error: Exception) -> Response:
    if isinstance(error, Refusal) and current_context().is_page:
        return refused(error)
    return problem_answer(error, request.method)


def _finish_answer(answer: Response) -> Response:
    """Add the headers that every answer has, and count and log the request."""
    context = current_context()
    context.finish_work()
    method = context.request.method
    status = answer.status_code
    if status >= 400:
        answer.call_on_close(context.drain_body)
    answer.headers.add("X-Request-ID", context.id)
    answer.headers.add("X-Content-Type-Options", "nosniff")

    seconds = context.elapsed_seconds()
    metrics.count_request(method, context.route, status, seconds)
    is_healthy_probe = status == 200 and context.route in _PROBE_ROUTES
    fields = {
        "method": method,
        "path": context.request.path[:_LONGEST_LOGGED_PATH],
        "status": status,
        "ms": round(seconds * 1e3, 2),
        "key": context.caller.fingerprint if context.caller else None,
    }
    log.log(logging.DEBUG if is_healthy_probe else logging.INFO, "request", extra=fields)
    return answer


def _close_context(error: BaseException | None) -> None:
    """Runs even where another hook has failed, so no request keeps its place in a bulkhead."""
    if "context" in g:
        g.pop("context").close()
