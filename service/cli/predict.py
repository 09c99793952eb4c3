"""`wearout predict`: ask a running service."""

import json
import os
from typing import Any

import click

from service.cli.options import json_option, parse_numbers, parse_pairs, url_option, without_empty
from service.cli.output import reporting_refusals, show_prediction
from wearout.library.client import Client


@click.command()
@click.argument("model")
@click.option(
    "-c", "--covariate", "covariates", multiple=True, callback=parse_pairs, metavar="NAME=VALUE", help="Repeatable."
)
@click.option(
    "-t", "--times", multiple=True, callback=parse_numbers, metavar="T,T,...", help="By default the service picks."
)
@click.option(
    "-q", "--quantiles", multiple=True, callback=parse_numbers, metavar="Q,Q,...", help="0.1 is the B10 life."
)
@click.option("--age", type=float, help="The unit has survived this long; times count from now.")
@click.option("--output", "outputs", multiple=True, help="Such as failure_probability or density. Repeatable.")
@click.option("--confidence", type=float, help="Of the bounds; 0.95 by default.")
@click.option("--sides", help="two, lower or upper.")
@click.option("--bounds", help="auto, calibrated, wald, likelihood_ratio, likelihood_ratio_fixed_shape or none.")
@click.option("--time-unit", help="Of the times asked and answered.")
@url_option
@json_option
@reporting_refusals()
def predict(url: str, as_json: bool, covariates: dict[str, str], **query: Any) -> None:
    """Print survival, hazard, MTTF and quantiles.

    MODEL is a reference: pump or pump@latest for the highest version, pump/3, or pump@champion.
    """
    query["covariates"] = {name: _covariate_value(text) for name, text in covariates.items()}
    client = Client(url, os.environ.get("WEAROUT_API_KEY"))
    answer = client.call("POST", "/v1/predictions", json=without_empty(query))
    if as_json:
        click.echo(json.dumps(answer, indent=2))
    else:
        show_prediction(answer)


def _covariate_value(text: str) -> Any:
    """A number if JSON would read one; so 007 stays a level, and "1.10" in quotes does too."""
    try:
        value = json.loads(text, parse_constant=str)
    except ValueError:
        return text
    return value if type(value) in (int, float, str) else text
