"""How a route is declared. One declaration gives its access rule, its checks and its part of openapi.yaml.

    routes = Routes("Predictions")

    @routes.post("/v1/predictions", body=PredictionRequest, example={...}, answer=Prediction)
    def create_prediction(context: RequestContext, body: Json) -> Json:
        '''The summary line.'''
        model = context.model(body["model"], "model")
        ...

A view takes the request's context, then by name its path parameters and, where declared, the loaded `body` and `query`.
It returns a document or a Response. Its name is the operation id, and its docstring the operation's description.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partialmethod
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from flask import Blueprint, Request, Response
from marshmallow import Schema

from service.access import Role
from service.api.answers import json_answer
from service.api.bodies import SMALL_BODY_BYTES, form_body, json_body, may_be_large, query_of, receive
from service.api.bulkheads import BulkheadName
from service.api.context import RequestContext, current_context
from wearout.core.fields import load
from wearout.core.types import Json

View = Callable[..., Json | Response]

_NO_QUERY = Schema()


@dataclass(frozen=True)
class Endpoint:
    """One method on one path. `Routes.get` and its like take the fields after `rule` and `view` as keywords."""

    method: str
    rule: str
    view: View
    # A schema for JSON, the media type of anything else, or None for no content.
    answer: type[Schema] | str | None
    also_as: str | None = None  # a second media type of the answer
    statuses: tuple[int, ...] = (200,)  # of success; a returned document gets the first
    role: Role | None = "read"  # None needs no key
    is_own_form: bool = False  # a page's form, or that page: it takes a browser's login, but not from another site
    bulkhead: BulkheadName | None = "compute"  # with None, the work that the library announces decides
    body: type[Schema] | None = None
    example: Json | None = None  # of the body
    takes_table: bool = False  # the body may be large, and may be a form with a file
    form: type[Schema] | None = None  # of a query that may be a form instead: its `spec`, with the file as `data`
    query: type[Schema] | None = None  # with `unknown = INCLUDE` it takes any other parameter too
    headers: Mapping[str, str] = field(default_factory=dict)  # request headers, each with its description
    answer_headers: Mapping[str, str] = field(default_factory=dict)  # likewise
    documented: bool = True  # in openapi.yaml

    @cached_property
    def _body_schema(self) -> Schema | None:
        return self.body() if self.body else None

    @cached_property
    def _form_schema(self) -> Schema | None:
        return self.form() if self.form else None

    @cached_property
    def _query_schema(self) -> Schema:
        return self.query() if self.query else _NO_QUERY

    def serve(self, **arguments: Any) -> Response:
        """What Flask calls, with the path's parameters: check the caller and the request, then call the view."""
        context = current_context()
        context.route = self.rule
        context.is_page = self.answer == "text/html"
        if self.role and self.is_own_form:
            context.authorize_form(self.role)
        elif self.role:
            context.authorize(self.role)
        if self.query:
            arguments["query"] = query_of(context.request, self._query_schema)
        elif context.request.query_string:
            query_of(context.request, _NO_QUERY)  # refuses any parameter
        if self._form_schema and _is_form(context.request):
            arguments["body"] = self._read_form(context, self._form_schema)
        elif self._body_schema:
            context.raw_body = self._read_body(context)
        if self.bulkhead and context.bulkhead != "upload":  # a large table stays there until it has been read
            context.enter(self.bulkhead)
        if self._body_schema and "body" not in arguments:
            arguments["body"] = load(self._body_schema, context.raw_body)

        answer = self.view(context, **arguments)
        if isinstance(answer, Response):
            return answer
        if context.warnings:
            answer = answer | {"warnings": [*answer.get("warnings", ()), *context.warnings]}
        return json_answer(answer, self.statuses[0])

    def _read_body(self, context: RequestContext) -> Json:
        """A large body arrives in one bulkhead and is parsed in another, so that a slow sender holds up no work."""
        request = context.request
        settings = context.settings
        max_bytes = settings.max_body_bytes
        if not self.takes_table:
            max_bytes = min(max_bytes, settings.max_query_bytes)

        if may_be_large(request.environ):
            context.enter("transfer")
        with receive(request, max_bytes) as body:
            if body.tell() > SMALL_BODY_BYTES:
                context.enter("upload" if self.takes_table else "compute")
            body.seek(0)
            if not self.takes_table:
                return json_body(request, body, settings.max_nesting, query_limits=context.limits)
            if _is_form(request):
                return form_body(request, body, settings.max_nesting)
            return json_body(request, body, settings.max_nesting)

    def _read_form(self, context: RequestContext, schema: Schema) -> Json:
        """The loaded `spec` of a query, with its file as `data`. It holds a table, so it may be as large as one."""
        if may_be_large(context.request.environ):
            context.enter("transfer")
        with receive(context.request, context.settings.max_body_bytes) as body:
            context.enter("upload")
            body.seek(0)
            spec = form_body(context.request, body, context.settings.max_nesting, context.limits)
        upload = spec.pop("data")
        return load(schema, spec) | {"data": upload}


def _is_form(request: Request) -> bool:
    return request.environ.get("CONTENT_TYPE", "").lower().startswith("multipart/form-data")


class Routes:
    """The endpoints of one resource, under one heading in the API reference."""

    def __init__(self, heading: str) -> None:
        self.heading = heading
        self.endpoints: list[Endpoint] = []

    def _declare(self, method: str, rule: str, **declaration: Any) -> Callable[[View], View]:
        def register(view: View) -> View:
            self.endpoints.append(Endpoint(method, rule, view, **declaration))
            return view

        return register

    get = partialmethod(_declare, "GET")
    post = partialmethod(_declare, "POST")
    put = partialmethod(_declare, "PUT")
    delete = partialmethod(_declare, "DELETE")

    def blueprint(self) -> Blueprint:
        """Named after the views' module, so `url_for` takes such names as `models.get_version`."""
        module = self.endpoints[0].view.__module__
        blueprint = Blueprint(module.rpartition(".")[2], module)
        for endpoint in self.endpoints:
            blueprint.add_url_rule(endpoint.rule, endpoint.view.__name__, endpoint.serve, methods=[endpoint.method])
        return blueprint


@cache
def discover() -> list[Routes]:
    """The `routes` of every module in service.api.routes."""
    package = import_module("service.api.routes")
    modules = [import_module(found.name) for found in iter_modules(package.__path__, f"{package.__name__}.")]
    return [module.routes for module in modules if hasattr(module, "routes")]
