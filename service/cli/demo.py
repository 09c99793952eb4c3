"""`wearout demo`: the service, with one model trained and one answer shown.

The table is the life test of 40 motorettes' insulation by Nelson and Hahn (1972), as listed in R's `survival`.
"""

import json
import os
import shlex
from functools import partial
from importlib.resources import files
from typing import Any

import click

from service.access import ROLES, roles_by_key
from service.cli.options import json_option, serve_options
from service.cli.output import console, reporting_refusals, show_json, show_prediction
from service.settings import Settings
from wearout.core.types import Json
from wearout.library.client import Client, ServiceRefusal

_TRAINING = {
    "name": "motorette",
    "description": "Insulation of 40 motorettes at four temperatures; Nelson and Hahn (1972).",
    "family": "weibull",
    "time_unit": "hours",
    "columns": {"time": "hours", "event": "failed"},
    "covariates": [{"column": "temp_c", "transform": "arrhenius"}],
}
_QUERY = {"covariates": {"temp_c": 130}, "times": [10000, 20000, 40000], "quantiles": [0.1, 0.5]}


@click.command()
@serve_options
@json_option
def demo(as_json: bool, **flags: Any) -> None:
    """Serve, with an example trained and its answers printed."""
    from service.launcher.serve import serve

    quiet = {"WEAROUT_LOG_LEVEL": "warning"}  # or log lines would bury the answer
    click.echo("Starting the service and training the example ...", err=as_json)
    serve(Settings.load(quiet | os.environ, **flags), on_ready=partial(_demonstrate, as_json=as_json))


@reporting_refusals()
def _demonstrate(settings: Settings, as_json: bool) -> None:
    roles = roles_by_key(settings)
    key = max(roles, key=lambda key: ROLES.index(roles[key]), default=None)  # the one that may do most
    client = Client(settings.url, key)
    may_alias = key is None or roles[key] == "admin"
    query = {"model": _example(client, may_alias)} | _QUERY
    answer = client.call("POST", "/v1/predictions", json=query)
    if as_json:
        show_json(answer)
        return
    console.print("\nMotorette insulation was tested at 150 to 220 °C (Nelson and Hahn, 1972).")
    console.print("How long will it last at 130 °C?\n")
    show_prediction(answer)
    authorization = '-H "Authorization: Bearer $WEAROUT_API_KEY" ' if key else ""
    click.echo(
        f"\nThe same request:\n\n  curl -s {settings.url}/v1/predictions {authorization}"
        f"-H 'Content-Type: application/json' -d {shlex.quote(json.dumps(query))}\n\n"
        f"The models are at {settings.url}/ and the API at {settings.url}/docs. Ctrl-C stops the service."
    )


def _example(client: Client, may_alias: bool) -> str:
    """A reference to the example. An earlier run's version is used again, and the user's own are left as they are."""
    versions = _versions(client)
    version = next((each for each in versions if each.get("description") == _TRAINING["description"]), None)
    if version is None:
        spec = dict(_TRAINING)
        if may_alias and not versions:
            spec["alias"] = "champion"
        table = files("service.cli").joinpath("motorettes.csv")
        version = client.follow(client.upload("/v1/training-jobs", table.name, table.read_bytes(), spec))
    return "motorette@champion" if "champion" in version["aliases"] else f"motorette/{version['version']}"


def _versions(client: Client) -> list[Json]:
    try:
        return client.items("/v1/models/motorette/versions")
    except ServiceRefusal as refusal:
        if refusal.code != "not_found":
            raise
        return []
