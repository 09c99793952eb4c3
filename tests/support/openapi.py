"""Holds answers to the OpenAPI document, more strictly than it holds a client: no field may be undeclared."""

import json
import re
from functools import cache
from urllib.parse import urlsplit

import jsonschema_rs
from flask.testing import FlaskClient

from service.api.endpoints import discover
from service.api.openapi import document
from tests.support.processes import Service

SPEC = document(discover())


def _closed(schema):
    """The document leaves answers open, so that a later release may add fields."""
    return schema | {"additionalProperties": False} if schema.get("additionalProperties") is True else schema


_COMPONENTS = {"schemas": {name: _closed(schema) for name, schema in SPEC["components"]["schemas"].items()}}


@cache
def _validator(schema_text):
    return jsonschema_rs.validator_for(json.loads(schema_text) | {"components": _COMPONENTS})


def check(value, schema):
    errors = _validator(json.dumps(schema)).iter_errors(value)
    faults = [f"{error.instance_path}: {error.message[:300]}" for error in errors]
    assert not faults, faults[:5]


def check_answer(method, url, status, media_type, text):
    """An answer of a route that the document does not list passes."""
    for template, operations in SPEC["paths"].items():
        operation = operations.get(method.lower())
        if operation and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), urlsplit(url).path):
            assert str(status) in operation["responses"], f"{method} {template} does not declare {status}: {text[:300]}"
            response = operation["responses"][str(status)]
            if "$ref" in response:
                response = SPEC["components"]["responses"][response["$ref"].rpartition("/")[2]]
            assert media_type in response["content"], f"{method} {template} does not declare {media_type}"
            check(json.loads(text), response["content"][media_type]["schema"])


def _is_json(answer):
    return answer.headers.get("Content-Type", "").endswith("json")


class CheckedService(Service):
    """A service whose every JSON answer is checked."""

    def request(self, method, path, **options):
        answer = super().request(method, path, **options)
        if _is_json(answer) and not options.get("stream"):
            check_answer(method, path, answer.status_code, answer.headers["Content-Type"], answer.content)
        return answer


class CheckedClient(FlaskClient):
    """Flask's test client, with every JSON answer checked."""

    def open(self, *arguments, **options):
        answer = super().open(*arguments, **options)
        if _is_json(answer):
            check_answer(answer.request.method, answer.request.url, answer.status_code, answer.mimetype, answer.data)
        return answer
