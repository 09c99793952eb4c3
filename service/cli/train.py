"""`wearout train`: fit a file on a running service."""

import json
import os
import re
from pathlib import Path
from typing import Any, BinaryIO

import click
from rich.console import Console
from rich.text import Text

from service.cli.options import json_option, parse_pairs, read_spec, url_option, without_empty
from service.cli.output import reporting_refusals, show_preview, show_version
from wearout.core.types import Json
from wearout.library.client import Client, ServiceRefusal, form
from wearout.library.summary import SHOWN_LEVELS, printable

_NOT_PROMOTED = 3  # an exit code; 1 is an error, and 2 a fault in the command


def _parse_codes(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]]:
    """A meaning may be given several codes."""
    codes: dict[str, list[str]] = {}
    for pair in pairs:
        for meaning, code in parse_pairs(context, option, (pair,)).items():
            codes.setdefault(meaning, []).append(code)
    return codes


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--name", help="Of the model; by default the file's.")
@click.option(
    "--family", help="weibull (default), exponential, lognormal, loglogistic, gamma, cox, kaplan_meier, auto."
)
@click.option("--time", metavar="COLUMN", help="The column of ages.")
@click.option("--event", metavar="COLUMN", help="The column that says whether the unit failed.")
@click.option("--column", "columns", multiple=True, callback=parse_pairs, metavar="ROLE=COLUMN", help="Any other role.")
@click.option(
    "-c",
    "--covariate",
    "covariates",
    multiple=True,
    metavar="COLUMN",
    help="Also arrhenius(COLUMN), log(COLUMN), reciprocal(COLUMN) or categorical(COLUMN). Repeatable.",
)
@click.option("--by", metavar="COLUMN", help="Fit a model for each level of this column, such as each part.")
@click.option("--pooling", metavar="partial|none", help="Whether those learn from each other (default), or not.")
@click.option(
    "--event-value",
    "event_values",
    multiple=True,
    callback=_parse_codes,
    metavar="MEANING=CODE",
    help="Such as failed=CM. Also survived and failed_before, or in a log installed, removed and ignored. Repeatable.",
)
@click.option("--layout", metavar="lives|events|warranty", help="A row is a life (default), an order or a shipment.")
@click.option("--units", type=click.File("rb"), metavar="FILE", help="The asset list of a log.")
@click.option("--observed-from", metavar="DATE", help="When a log's records of failures begin.")
@click.option("--ages", metavar="interval|exact", help="How warranty returns' ages are read; by default as intervals.")
@click.option("--time-unit", help="Of the file's ages.")
@click.option("--as-of", metavar="DATE", help="When units with no end date were still working.")
@click.option(
    "--resolution",
    type=click.FloatRange(0, 1e100, min_open=True),
    metavar="STEP",
    help="The step to which failure ages were rounded.",
)
@click.option("--rounding", metavar="nearest|up|down", help="How they were rounded to it; by default to the nearest.")
@click.option("--alias", help="To move to the new version.")
@click.option("--promote", metavar="ALIAS", help="To move only if the new version passes; exit code 3 if it does not.")
@click.option(
    "--max-change",
    type=click.FloatRange(0, 1e100),
    metavar="SHARE",
    help="For --promote: the most that the expected failures may change; 0.25 by default.",
)
@click.option("--forbid", multiple=True, metavar="WARNING", help="For --promote: such as poor_fit. Repeatable.")
@click.option("--description")
@click.option("--tag", "tags", multiple=True, callback=parse_pairs, metavar="KEY=VALUE", help="Repeatable.")
@click.option("--spec", metavar="JSON|FILE", help="Any fields of a training request. Options win over them.")
@click.option("--preview", "only_preview", is_flag=True, help="Show how the file is read, and fit nothing.")
@url_option
@json_option
@reporting_refusals()
def train(file: BinaryIO, spec: str | None, only_preview: bool, url: str, as_json: bool, **options: Any) -> None:
    """Fit a model to FILE and register it as a new version.

    FILE is delimited text, a workbook, Parquet, JSON, JSON Lines, HTML or XML, as it is or in gzip or zip.
    """
    client = Client(url, os.environ.get("WEAROUT_API_KEY"))
    path = Path(file.name)
    files = {"file": (path.name, file.read())}
    if units := options.pop("units"):
        files["units"] = (Path(units.name).name, units.read())
    request = _request(path, read_spec(spec), options)
    if only_preview or not as_json:
        preview = client.call("POST", "/v1/data-previews", **form(files, request))
        if as_json:
            click.echo(json.dumps(preview, indent=2))
        else:
            # If a fit follows, its version shows the warnings.
            show_preview(preview, with_warnings=only_preview or preview["error"] is not None)
        if preview["error"]:
            raise ServiceRefusal.of(preview["error"])
    if only_preview:
        return
    job = _follow(client, client.call("POST", "/v1/training-jobs", **form(files, request)))
    promotion = job.get("promotion")
    if as_json:
        click.echo(json.dumps(job["model"] | without_empty({"promotion": promotion}), indent=2))
    else:
        show_version(job["model"], _levels_with_most_failures(client, job["model"]))
    if promotion:
        _report_promotion(promotion)


def _report_promotion(promotion: Json) -> None:
    """On standard error, as the job's stages are. A refusal ends the command."""
    against = promotion["against"]
    holder = f"version {against['version']}" if against else "no version"
    if promotion["promoted"]:
        click.echo(f"Promoted to {promotion['alias']}, which had {holder}.", err=True)
        return
    click.echo(f"Not promoted: {promotion['alias']} still has {holder}.", err=True)
    for reason in promotion["reasons"]:
        click.echo(printable(f"  {reason['code']}: {reason['detail']}"), err=True)
    click.get_current_context().exit(_NOT_PROMOTED)


def _request(path: Path, spec: Json, options: Json) -> Json:
    """The training request: the options win over `spec`, and `spec` over the name taken from the file."""
    roles = {"time": options.pop("time"), "event": options.pop("event")}
    options["columns"] |= without_empty(roles)
    options["covariates"] = [_term(text) for text in options["covariates"]]
    rule = {"alias": options["promote"], "max_change": options.pop("max_change"), "forbid": options.pop("forbid")}
    options["promote"] = without_empty(rule)
    if options["promote"] and not (rule["alias"] or spec.get("promote")):
        raise click.UsageError("--max-change and --forbid need --promote.")
    for field in ("columns", "event_values", "tags", "promote"):  # these are merged key by key
        if isinstance(spec.get(field), dict):
            options[field] = spec[field] | options[field]
    name = _model_name(path)
    defaults = {"name": name} if name else {}
    return defaults | spec | without_empty(options)


def _model_name(path: Path) -> str:
    """`lives` for lives.csv, and for lives.csv.gz, in the characters and the length that a name may have."""
    stem = Path(path.stem).stem if path.suffix.lower() in (".gz", ".zip") else path.stem
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", stem).strip("_.-")[:128]


def _term(text: str) -> str | Json:
    """The request's form of a covariate such as `load` or `log(load)`."""
    call = re.fullmatch(r"(arrhenius|log|reciprocal|categorical)\((.+)\)", text)
    if call is None:
        return text
    function, column = call.groups()
    if function == "categorical":
        return {"column": column, "type": function}
    return {"column": column, "transform": function}


def _levels_with_most_failures(client: Client, version: Json) -> list[Json]:
    if "levels" not in version:
        return []
    path = "/v1/models/{name}/versions/{version}/levels".format(**version)
    return client.call("GET", path, params={"sort": "-failures", "limit": SHOWN_LEVELS})["items"]


def _follow(client: Client, job: Json) -> Json:
    """Wait for the job to succeed, printing each stage once. Its count, such as of the levels done, shows in place."""
    progress = Console(stderr=True, highlight=False)
    status = progress.status("")
    shown = set()

    def show(job: Json) -> None:
        stage = job["stage"] or job["status"]
        status.update(Text(stage))
        name = re.split("[:,]", stage)[0]
        if name not in shown:
            shown.add(name)
            progress.print(f"Job {job['id']}: {name}", style="dim")

    try:
        with status:
            return client.wait(job, show)
    except KeyboardInterrupt:
        raise click.ClickException(f"The job goes on: see {client.url}/v1/training-jobs/{job['id']}") from None
