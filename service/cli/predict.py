"""`wearout predict`: ask a running service."""

from typing import Any, BinaryIO

import click

from service.cli.asking import ask, query_options
from service.cli.flags import field_option, request_of
from service.cli.options import parse_numbers
from service.cli.output import reporting_refusals, show_prediction
from wearout.core.types import Json


@click.command()
@field_option(
    "-t", "--times", multiple=True, callback=parse_numbers, metavar="T,T,...", help="By default the service picks."
)
@field_option(
    "-q", "--quantiles", multiple=True, callback=parse_numbers, metavar="Q,Q,...", help="0.1 is the B10 life."
)
@field_option("--age", type=float, help="The unit has survived this long; times count from now.")
@field_option("--output", "outputs", multiple=True, help="Such as failure_probability or density. Repeatable.")
@query_options
@reporting_refusals()
def predict(
    model: str, url: str, file: BinaryIO | None, spec: Json, as_json: bool, as_csv: bool, **options: Any
) -> None:
    """Print survival, hazard, MTTF and quantiles; with --file, as CSV for each of its rows.

    MODEL is a reference: pump or pump@latest for the highest version, pump/3, or pump@champion.
    """
    as_csv = as_csv or (file is not None and not as_json)
    request = request_of(spec, options) | {"model": model}
    ask(url, "/v1/predictions", request, file, show_prediction, as_json=as_json, as_csv=as_csv)
