"""Data previews: how a table would be read, and whether training would refuse it."""

from service.api.answers import with_problem
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.request_schemas import (
    TRAINING_EXAMPLE,
    TablesSchema,
    TrainingLabelSchema,
    model_name,
    source_of,
    training_options,
)
from wearout.core.types import Json
from wearout.data.io.table import read_asset_list, read_table
from wearout.data.preview import PreviewSchema
from wearout.models.training import Training, TrainingSchema

routes = Routes("Training")


class PreviewRequest(TrainingSchema, TrainingLabelSchema, TablesSchema):
    """A training request, which need not have a name yet."""

    name = model_name(required=False)


@routes.post(
    "/v1/data-previews",
    bulkhead="upload",
    body=PreviewRequest,
    takes_table=True,
    example=TRAINING_EXAMPLE,
    answer=PreviewSchema,
)
def create_data_preview(context: RequestContext, body: Json) -> Json:
    """Show how a table is read, and register nothing.

    Where the cells can be read but training would refuse them or find no estimate, the answer is 200 and `error`
    says why.
    """
    training = Training.of(training_options(context.raw_body))
    source, filename = source_of(body["data"])
    table = read_table(source, training.table, context.limits, filename)
    units = read_asset_list(source_of(body.get("units"))[0], training.table, context.limits)
    return with_problem(training.preview(table, units, context.limits))
