"""Queries with a file at either end: the table of units that a form uploads, and answers as CSV."""

import json

from flask import Request, Response

from service.api.answers import written_answer
from service.api.context import RequestContext
from wearout.core.types import Json
from wearout.data.cells import Table
from wearout.life.model import LifeModel
from wearout.queries.tabular import AnswerTable
from wearout.queries.unit_table import read_cells

CSV = "text/csv"
CSV_HEADERS = {
    "X-Model": "With CSV: the version that answered, such as `pump/3`. Absent for a definition given inline.",
    "X-Answer": "With CSV: `model`, `time_unit`, `confidence`, `sides`, `bounds` and one warning of each code, as JSON",
}
_MOST_WARNING_BYTES = 2400  # of details in X-Answer: a proxy may allow 4 kB for all headers


def prefers_csv(request: Request) -> bool:
    if "csv" not in request.environ.get("HTTP_ACCEPT", "").lower():  # spares most requests the parsing
        return False
    return request.accept_mimetypes.best_match(["application/json", CSV, f"{CSV}; charset=utf-8"]) not in (
        "application/json",
        None,
    )


def uploaded_cells(context: RequestContext, model: LifeModel, body: Json) -> Table:
    """Read in the bulkhead for uploads, since even a small file may unpack to much. The query then goes on as any."""
    upload = body.pop("data")
    context.enter("upload")
    table = read_cells(upload.content, model, body, context.limits, upload.filename)
    context.enter("compute")
    return table


def csv_answer(context: RequestContext, table: AnswerTable) -> Response:
    table = table.with_warnings(context.warnings)
    about = table.about()
    longest = _MOST_WARNING_BYTES // max(len(about["warnings"]), 1)
    about["warnings"] = [
        {"code": warning["code"], "detail": _shortened(warning["detail"], longest)} for warning in about["warnings"]
    ]
    headers = {"X-Answer": json.dumps(about).replace("\x7f", r"\u007f")}  # all else that a header bars is escaped
    if table.version:
        headers["X-Model"] = "{name}/{version}".format(**table.version)  # the registry has checked the name
    return written_answer(table.to_csv(), 200, headers, f"{CSV}; charset=utf-8")


def _shortened(text: str, most_bytes: int) -> str:
    """So that it takes about `most_bytes` at most, as JSON in ASCII."""
    kept = text[:most_bytes]
    while len(json.dumps(kept)) > most_bytes:
        kept = kept[: len(kept) * 9 // 10]
    return text if kept == text else f"{kept}..."
