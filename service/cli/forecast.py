"""`wearout forecast`: ask a running service for a fleet's failures and spares."""

from typing import Any, BinaryIO

import click

from service.cli.asking import ask, query_options
from service.cli.flags import field_option, request_of
from service.cli.options import parse_numbers
from service.cli.output import reporting_refusals, show_forecast
from wearout.core.types import Json


@click.command()
@field_option("-t", "--horizons", multiple=True, callback=parse_numbers, metavar="T,T,...", help="Counted from now.")
@field_option("--service-level", type=float, help="The chance that the spares suffice; 0.95 by default.")
@field_option("--replace", is_flag=True, default=None, help="A failed unit is renewed, and may fail again.")
@field_option("--replace-at", type=float, help="With --replace: a part is also replaced on reaching this age.")
@field_option("--age-limit", type=float, help="Later failures do not count, as past a warranty.")
@query_options
@reporting_refusals()
def forecast(
    model: str, url: str, file: BinaryIO | None, spec: Json, as_json: bool, as_csv: bool, **options: Any
) -> None:
    """Print a fleet's failures and spares by each horizon, and its riskiest units.

    MODEL is a reference, such as pump@champion. The fleet is the rows of --file, or else the survivors of the table
    that the model was trained on.
    """
    request = request_of(spec, options) | {"model": model}
    if "horizons" not in request:
        raise click.UsageError("Say how far ahead to look, as in --horizons 90,180.")
    if file is None:
        request.setdefault("units", "survivors")
    ask(url, "/v1/maintenance/forecast", request, file, show_forecast, as_json=as_json, as_csv=as_csv)
