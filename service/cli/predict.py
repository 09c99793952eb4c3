"""`wearout predict`: ask a running service."""

from typing import Any, BinaryIO

import click

from service.cli.asking import ask, query_options, request_of
from service.cli.options import parse_numbers
from service.cli.output import reporting_refusals, show_prediction


@click.command()
@click.option(
    "-t", "--times", multiple=True, callback=parse_numbers, metavar="T,T,...", help="By default the service picks."
)
@click.option(
    "-q", "--quantiles", multiple=True, callback=parse_numbers, metavar="Q,Q,...", help="0.1 is the B10 life."
)
@click.option("--age", type=float, help="The unit has survived this long; times count from now.")
@click.option("--output", "outputs", multiple=True, help="Such as failure_probability or density. Repeatable.")
@query_options
@reporting_refusals()
def predict(url: str, file: BinaryIO | None, spec: str | None, as_json: bool, as_csv: bool, **options: Any) -> None:
    """Print survival, hazard, MTTF and quantiles; with --file, as CSV for each of its rows.

    MODEL is a reference: pump or pump@latest for the highest version, pump/3, or pump@champion.
    """
    as_csv = as_csv or (file is not None and not as_json)
    ask(url, "/v1/predictions", request_of(spec, options), file, show_prediction, as_json=as_json, as_csv=as_csv)
