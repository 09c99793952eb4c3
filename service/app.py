"""The Flask application."""

import gc
import sys
from collections.abc import Callable, Iterable
from typing import cast
from wsgiref.types import StartResponse, WSGIEnvironment

from flask import Flask, Request, Response, g, request
from werkzeug.routing import IntegerConverter

from service.api import metrics
from service.api.answers import problem_answer
from service.api.bulkheads import bulkheads_for
from service.api.callers import Authenticator
from service.api.context import RequestContext, Services
from service.api.endpoints import discover
from service.backend import connect
from service.settings import Settings


class _Ordinal(IntegerConverter):
    regex = "[1-9][0-9]{0,8}"  # what MLflow's database can hold


class _Api(Flask):
    """Answers every request as a visit. An endpoint that is `bare` gets it without Flask's routing and context."""

    def __init__(self, services: Services) -> None:
        super().__init__("service", static_folder=None)
        self._services = services
        endpoints = [endpoint for routes in discover() for endpoint in routes.endpoints]
        self._bare = {(each.method, each.rule): each.serve for each in endpoints if each.bare}

    def wsgi_app(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if serve := self._bare.get((environ["REQUEST_METHOD"], environ["PATH_INFO"])):
            answer = self._answer(Request(environ, populate_request=False), serve)
            if answer.status_code != 200:
                return answer(environ, start_response)
            start_response(answer.status, answer.headers.to_wsgi_list())  # Werkzeug would find nothing to mend
            return cast(Iterable[bytes], answer.response)
        return super().wsgi_app(environ, start_response)

    def full_dispatch_request(self) -> Response:
        return self._answer(request._get_current_object(), self._serve_routed)  # type: ignore[attr-defined]

    def _serve_routed(self, context: RequestContext) -> Response:
        g.context = context
        return self.make_response(self.dispatch_request())

    def _answer(self, asked: Request, serve: Callable[[RequestContext], Response]) -> Response:
        context = RequestContext(asked, self._services)
        try:
            context.begin()
            answer = serve(context)
        except Exception as error:
            answer = problem_answer(error, asked.method)
        context.end(answer)
        return answer


def create_app(settings: Settings) -> Flask:
    # Beside a heavy query, a small one waits this long each time NumPy lets go of the interpreter. Python's is 5 ms.
    sys.setswitchinterval(0.001)
    tune_collector()
    registry, jobs = connect(settings)
    registry.on_lookup = metrics.count_lookup

    app = _Api(Services(settings, registry, jobs, Authenticator(settings), bulkheads_for(settings)))
    app.url_map.merge_slashes = False  # a redirect is no answer for a program
    app.url_map.converters["int"] = _Ordinal
    for routes in discover():
        app.register_blueprint(routes.blueprint())
    return app


def tune_collector() -> None:
    """A large answer makes some 100,000 objects and no cycles; by default they would be searched many times over."""
    gc.freeze()
    gc.set_threshold(50_000)
