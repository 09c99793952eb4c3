"""How a table would be read."""

from functools import partial

from service.api.answers import problem
from service.api.endpoints import Routes
from service.api.labels import LabelSchema, model_name
from service.api.tables import EXAMPLE, TableField, source_of, training_options
from service.api.visits import Visit
from wearout.core.types import Json
from wearout.data.io.table import read_table
from wearout.data.preview import PreviewSchema, preview
from wearout.models.training import Training, TrainingSchema, check_trainable

routes = Routes("Training")


class PreviewRequest(TrainingSchema, LabelSchema):
    """A training request, which need not have a name yet."""

    name = model_name(required=False)
    data = TableField(required=True)


@routes.post(
    "/v1/data-previews", lane="upload", body=PreviewRequest, takes_table=True, example=EXAMPLE, answer=PreviewSchema
)
def create_data_preview(visit: Visit, body: Json) -> Json:
    """Show how a table is read, and register nothing.

    Where the cells can be read but training would refuse them or find no estimate, the answer is 200 and `error`
    says why.
    """
    training = Training.of(training_options(visit.raw_body))
    source, filename = source_of(body["data"])
    table = read_table(source, training.table, visit.limits, filename)
    shown = preview(
        table,
        training.table,
        training.wanted,
        visit.limits,
        failures_at_zero=training.fitter.takes_failures_at_zero,
        check=partial(check_trainable, training=training),
    )
    return shown | {"error": shown["error"] and problem(shown["error"])}
