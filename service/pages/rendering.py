"""Renders the templates as HTML answers, with a content security policy that allows no scripts or outside files."""

import base64
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from flask import Response, request, url_for
from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup

from service.api.answers import PROBLEM_TYPE, problem_answer
from wearout.core.errors import Refusal
from wearout.plots import wording

_HERE = Path(__file__).parent
_STYLE = "".join((_HERE / name).read_text(encoding="utf-8") for name in ("style.css", "forms.css"))
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()  # allows this one inline style
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src 'self' data:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}


def page(template: str, **context: Any) -> Response:
    html = _templates().get_template(template).render(context)
    return Response(html, headers=_HEADERS, mimetype="text/html")


def refused(refusal: Refusal, template: str = "refused.html", **context: Any) -> Response:
    """A page for a browser and a problem document for a program, with the same status."""
    problem = problem_answer(refusal, request.method)
    if request.accept_mimetypes.best_match([PROBLEM_TYPE, "text/html"]) != "text/html":
        return problem
    answer = page(template, refusal=refusal, **context)
    answer.status_code = problem.status_code
    answer.headers.extend((name, value) for name, value in problem.headers if not name.startswith("Content-"))
    return answer


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(_HERE / "templates"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {
        "number": wording.number,
        "plain": wording.plain,
        "percent": wording.percent,
        "p_value": wording.p_value,
        "family_name": wording.family_name,
        "setting": wording.setting,
        "short": wording.short,
        "as_json": json.dumps,
        "moment": _moment,
        "counted": "{:,.0f}".format,
    }
    templates.globals |= {"style": Markup(_STYLE), "url_for": url_for, "absent": wording.ABSENT}
    return templates


def _moment(timestamp: str) -> str:
    """An ISO 8601 time in UTC, to the minute: 2024-03-01 14:05 UTC."""
    date, _, time = timestamp.partition("T")
    return f"{date} {time[:5]} UTC"
