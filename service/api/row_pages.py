"""Pages through the rows of a version. They never change, so the cursor is a row's place."""

from marshmallow import Schema, fields, validate

from service.api.answer_schemas import about
from wearout.core.fields import Whole
from wearout.core.types import Json


class RowsQuery(Schema):
    limit = Whole(least=1, most=10_000, load_default=1000)
    cursor = fields.String(
        validate=validate.Regexp(r"[0-9]{1,10}\Z", error="Must be the `next_cursor` of the page before."),
        metadata=about("The `next_cursor` of the page before."),
    )


def page_of_rows(count: int, query: Json) -> tuple[range, str | None]:
    """The places that a `RowsQuery` asks for among `count`, and the cursor of the next page."""
    rows = range(count)[int(query.get("cursor", 0)) :][: query["limit"]]
    return rows, str(rows.stop) if rows and rows.stop < count else None
