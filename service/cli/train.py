"""`wearout train`: fit a file on a running service."""

import re
import shlex
from pathlib import Path
from typing import Any, BinaryIO

import click
from rich.console import Console
from rich.text import Text

from service.cli import ARGUMENTS
from service.cli.flags import field_option, flags_for, in_flags, request_of
from service.cli.options import (
    Files,
    connect,
    damage_option,
    json_value,
    parse_pairs,
    parse_values,
    service_options,
    spec_option,
    uploads,
)
from service.cli.output import note, reporting_refusals, show_json, show_preview, show_version
from service.cli.table_options import table_options
from wearout.core.types import Json
from wearout.library.client import Client, ServiceRefusal, form
from wearout.library.summary import printable

_NOT_PROMOTED = 3  # an exit code; 1 is an error, and 2 a fault in the command
_FAMILIES = (
    *("weibull", "exponential", "lognormal", "loglogistic", "gamma", "auto", "cox", "kaplan_meier", "power_law"),
    *("weibull_threshold", "weibull_limited", "weibull_mixture"),
)


def _parse_terms(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[Any]:
    return [_term(text) for text in given]


def _term(text: str) -> Any:
    """The request's form of a covariate such as `load`, `log(load)` or `{"column": "load", "degree": 2}`."""
    if text.startswith("{"):
        return json_value(text, (dict,))
    call = re.fullmatch(r"(arrhenius|log|reciprocal|categorical)\((.+)\)", text)
    if call is None:
        return text
    function, column = call.groups()
    return {"column": column, "type" if function == "categorical" else "transform": function}


@click.command()
@click.argument("file", type=click.File("rb"))
@field_option("--name", help="Of the model; by default the file's.")
@field_option("--family", values=_FAMILIES, help="By default weibull.")
@table_options
@field_option(
    "-c",
    "--covariate",
    "covariates",
    multiple=True,
    callback=_parse_terms,
    metavar="COLUMN",
    help="Also arrhenius(COLUMN), log(COLUMN), reciprocal(COLUMN), categorical(COLUMN) or a term as JSON. Repeatable.",
)
@field_option("--by", metavar="COLUMN", help="Fit a model for each level of this column, such as each part.")
@field_option("--pooling", values=("partial", "none"), help="With --by: whether the levels learn from each other.")
@field_option("--fixed", multiple=True, callback=parse_values, metavar="NAME=VALUE", help="A known shape or sigma.")
@field_option("--method", values=("mle", "rank_regression"), help="Of estimation.")
@field_option("--positions", values=("median", "mean"), help="Rank regression's plotting positions.")
@field_option("--regress", values=("x", "y", "both"), help="Rank regression's direction.")
@field_option("--strata", multiple=True, metavar="COLUMN", help="For cox and kaplan_meier. Repeatable.")
@field_option("--ties", values=("efron", "breslow"), help="For cox.")
@field_option("--penalty", values=("auto", "none", "firth"), help="For cox.")
@damage_option
@field_option("--leave-out", field="validate.leave_out", metavar="COLUMN", help="Refit without each level in turn.")
@field_option(
    "--backtest", field="validate.backtest", multiple=True, metavar="DATE", help="Forecast from then. Repeatable."
)
@field_option("--alias", help="To move to the new version.")
@field_option(
    "--promote",
    field="promote.alias",
    metavar="ALIAS",
    help=f"To move only if the new version passes; exit code {_NOT_PROMOTED} if it does not.",
)
@field_option(
    "--max-change",
    field="promote.max_change",
    type=click.FloatRange(0, 1e100),
    metavar="SHARE",
    help="For --promote: the most that the expected failures may change; 0.25 by default.",
)
@field_option(
    "--forbid",
    field="promote.forbid",
    multiple=True,
    metavar="WARNING",
    help="For --promote: such as poor_fit. Repeatable.",
)
@field_option("--description")
@field_option("--tag", "tags", multiple=True, callback=parse_pairs, metavar="KEY=VALUE", help="Repeatable.")
@spec_option
@click.option("--preview", "only_preview", is_flag=True, help="Show how the file is read, and fit nothing.")
@service_options
@reporting_refusals()
def train(
    file: BinaryIO, units: BinaryIO | None, spec: Json, only_preview: bool, url: str, as_json: bool, **options: Any
) -> None:
    """Fit a model to FILE and register it as a new version.

    FILE is delimited text, a workbook, Parquet, JSON, JSON Lines, HTML or XML, as it is or in gzip or zip.
    Where the columns' names make the ages and the status evident, --time and --event may be left out.
    """
    if (options["max_change"] is not None or options["forbid"]) and not (options["promote"] or spec.get("promote")):
        raise click.UsageError("--max-change and --forbid need --promote.")
    client = connect(url)
    files = uploads(file=file, units=units)
    name = _model_name(Path(file.name))
    request, preview = _previewed(client, files, ({"name": name} if name else {}) | request_of(spec, options))
    if not as_json:
        # If a fit follows, its version shows the warnings.
        show_preview(preview, with_warnings=only_preview or preview["error"] is not None)
    elif only_preview:
        show_json(preview)
    if preview["error"]:
        _stop(preview)
    if only_preview:
        return
    job = _follow(client, client.call("POST", "/v1/training-jobs", **form(files, request)))
    promotion = job.get("promotion")
    if as_json:
        show_json(job["model"] | ({"promotion": promotion} if promotion else {}))
    else:
        show_version(client, job["model"], "Registered ")
    if promotion:
        _report_promotion(promotion)


def _model_name(path: Path) -> str:
    """`lives` for lives.csv, and for lives.csv.gz, in the characters and the length that a name may have."""
    stem = Path(path.stem).stem if path.suffix.lower() in (".gz", ".zip") else path.stem
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", stem).strip("_.-")[:128]


def _previewed(client: Client, files: Files, request: Json) -> tuple[Json, Json]:
    """The request and its preview. If the file cannot be read without them, evident roles are added."""
    preview = client.call("POST", "/v1/data-previews", **form(files, request))
    proposed = _proposed(preview)
    if not proposed or preview["proposal"]["doubts"]:
        return request, preview
    note(f"Going by the columns' names, as if with: {shlex.join(flags_for(proposed))}")
    request = request | proposed | {"columns": (request.get("columns") or {}) | proposed["columns"]}
    preview = client.call("POST", "/v1/data-previews", **form(files, request))
    unused = [column["name"] for column in preview["columns"] if column["name"] not in preview["roles"].values()]
    if unused and not request.keys() & {"covariates", "by", "strata"}:
        note(f"Not used: {', '.join(unused)}. All rows are fitted as one population; see --covariate and --by.")
    return request, preview


def _proposed(preview: Json) -> Json:
    """The fields that the service proposes for a file that it could not read; empty if there are none."""
    proposal = preview.get("proposal")
    if preview["data"] or not proposal or not proposal["columns"]:
        return {}
    return {field: proposal[field] for field in ("columns", "time_unit") if proposal[field]}


def _stop(preview: Json) -> None:
    """End with the preview's error, or with the command that it proposes."""
    proposed = _proposed(preview)
    if not proposed:
        raise ServiceRefusal.of(preview["error"])
    command = shlex.join(["wearout", *click.get_current_context().meta[ARGUMENTS], *flags_for(proposed)])
    doubts = [f"  {in_flags(doubt)}" for doubt in preview["proposal"]["doubts"]]
    lines = [
        "The columns' roles are not evident. (invalid_data)",
        *doubts,
        "Add any flag that this calls for, and run:",
        f"  {command}",
    ]
    raise click.ClickException("\n".join(map(printable, lines)))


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


def _report_promotion(promotion: Json) -> None:
    """On standard error, as the job's stages are. A refusal ends the command."""
    against = promotion["against"]
    holder = f"version {against['version']}" if against else "no version"
    if promotion["promoted"]:
        note(f"Promoted to {promotion['alias']}, which had {holder}.")
        return
    note(f"Not promoted: {promotion['alias']} still has {holder}.")
    for reason in promotion["reasons"]:
        note(f"  {reason['code']}: {in_flags(reason['detail'])}")
    click.get_current_context().exit(_NOT_PROMOTED)
