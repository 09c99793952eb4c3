"""`wearout evaluate`: hold a model against a file of new records, on a running service."""

import json
import os
from pathlib import Path
from typing import Any, BinaryIO

import click

from service.cli.options import json_option, parse_pairs, read_spec, url_option, without_empty
from service.cli.output import reporting_refusals, show_evaluation
from wearout.library.client import Client, form

_EXIT_ON_DRIFT = 3  # 1 is an error, and 2 a faulty option


@click.command()
@click.argument("model")
@click.argument("file", type=click.File("rb"))
@click.option("--since", metavar="DATE", help="Count only what happened after it.")
@click.option("--by", metavar="COLUMN", help="Evaluate each of its levels; by default the model's column.")
@click.option("--time", metavar="COLUMN", help="The column of ages.")
@click.option("--event", metavar="COLUMN", help="The column that says whether the unit failed.")
@click.option("--column", "columns", multiple=True, callback=parse_pairs, metavar="ROLE=COLUMN", help="Any other role.")
@click.option("--time-unit", help="Of the file's ages; by default the model's.")
@click.option("--as-of", metavar="DATE", help="When units with no end date were still working.")
@click.option("--layout", help="lives (default), events or warranty.")
@click.option("--units", type=click.File("rb"), help="With --layout events: the asset list.")
@click.option("--spec", metavar="JSON|FILE", help="Any fields of an evaluation. Options win over them.")
@click.option("--fail-on-drift", is_flag=True, help=f"Exit with status {_EXIT_ON_DRIFT} if there is drift.")
@url_option
@json_option
@reporting_refusals()
def evaluate(
    file: BinaryIO,
    units: BinaryIO | None,
    spec: str | None,
    fail_on_drift: bool,
    url: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Set the failures in FILE beside those that MODEL expects.

    MODEL is a reference, such as pump@champion. FILE is read as `wearout train` reads it.
    """
    request = read_spec(spec)
    options["columns"] |= without_empty({"time": options.pop("time"), "event": options.pop("event")})
    if isinstance(request.get("columns"), dict):
        options["columns"] = request["columns"] | options["columns"]
    files = {part: (Path(each.name).name, each.read()) for part, each in (("file", file), ("units", units)) if each}
    client = Client(url, os.environ.get("WEAROUT_API_KEY"))
    answer = client.call("POST", "/v1/evaluations", **form(files, request | without_empty(options)))
    if as_json:
        click.echo(json.dumps(answer, indent=2))
    else:
        show_evaluation(answer)
    if fail_on_drift and answer["drift"]:
        raise click.exceptions.Exit(_EXIT_ON_DRIFT)
