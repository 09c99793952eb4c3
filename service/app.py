"""The Flask application."""

import sys

from flask import Flask, Response, request
from werkzeug.routing import IntegerConverter

from service.api import metrics
from service.api.answers import problem_answer
from service.api.callers import Gate
from service.api.endpoints import discover
from service.api.lanes import lanes_for
from service.api.visits import Services, Visit
from service.backend import connect
from service.memory import tune_collector
from service.settings import Settings


class _Ordinal(IntegerConverter):
    regex = "[1-9][0-9]{0,8}"  # what MLflow's database can hold


class _Api(Flask):
    """Gives each view its visit. Flask's hooks would do the same, at a twentieth of a small prediction's time."""

    services: Services

    def full_dispatch_request(self) -> Response:
        visit = Visit(request._get_current_object(), self.services)  # type: ignore[attr-defined]
        try:
            visit.begin()
            answer = self._view_answer(visit)
        except Exception as error:
            answer = problem_answer(error)
        visit.end(answer)
        return answer

    def _view_answer(self, visit: Visit) -> Response:
        asked = visit.request
        if asked.url_rule is None or asked.method == "OPTIONS":
            return self.make_response(self.dispatch_request())
        return self.view_functions[asked.url_rule.endpoint](visit, **asked.view_args)  # type: ignore


def create_app(settings: Settings) -> Flask:
    # Beside a heavy query, a small one waits this long each time NumPy lets go of the interpreter. Python's is 5 ms.
    sys.setswitchinterval(0.001)
    tune_collector()
    registry, jobs = connect(settings)
    registry.on_lookup = metrics.count_lookup

    app = _Api("service", static_folder=None)
    app.services = Services(settings, registry, jobs, Gate(settings), lanes_for(settings))
    app.url_map.merge_slashes = False  # a redirect is no answer for a program
    app.url_map.converters["int"] = _Ordinal
    for routes in discover():
        app.register_blueprint(routes.blueprint())
    return app
