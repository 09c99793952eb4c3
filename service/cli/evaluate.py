"""`wearout evaluate`: hold a model against a file of new records, on a running service."""

from typing import Any, BinaryIO

import click

from service.cli.asking import answer_options
from service.cli.flags import field_option, request_of
from service.cli.options import connect, service_options, spec_option, uploads
from service.cli.output import reporting_refusals, show_evaluation, show_json
from service.cli.table_options import table_options
from wearout.core.types import Json
from wearout.library.client import form

_EXIT_ON_DRIFT = 3  # 1 is an error, and 2 a faulty option


@click.command()
@click.argument("model")
@click.argument("file", type=click.File("rb"))
@field_option("--since", metavar="DATE", help="Count only what happened after it.")
@field_option("--by", metavar="COLUMN", help="Evaluate each of its levels; by default the model's column.")
@table_options
@answer_options
@spec_option
@click.option("--fail-on-drift", is_flag=True, help=f"Exit with status {_EXIT_ON_DRIFT} if there is drift.")
@service_options
@reporting_refusals()
def evaluate(
    model: str,
    file: BinaryIO,
    units: BinaryIO | None,
    spec: Json,
    fail_on_drift: bool,
    url: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Set the failures in FILE beside those that MODEL expects.

    MODEL is a reference, such as pump@champion. FILE is read as `wearout train` reads it.
    """
    request = request_of(spec, options) | {"model": model}
    answer = connect(url).call("POST", "/v1/evaluations", **form(uploads(file=file, units=units), request))
    if as_json:
        show_json(answer)
    else:
        show_evaluation(answer)
    if fail_on_drift and answer["drift"]:
        raise click.exceptions.Exit(_EXIT_ON_DRIFT)
