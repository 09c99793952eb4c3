"""`wearout models` and `wearout show`: what a running service has stored."""

import click

from service.cli.options import connect, parse_pairs, service_options
from service.cli.output import reporting_refusals, show_json, show_table, show_version
from wearout.core.types import Json
from wearout.library.client import model_path


@click.command()
@click.argument("name", required=False)
@click.option("--search", metavar="TEXT", help="Only models whose name holds it.")
@click.option("--tag", multiple=True, callback=parse_pairs, metavar="KEY=VALUE", help="Only models that have it.")
@service_options
@reporting_refusals()
def models(name: str | None, search: str | None, tag: dict[str, str], url: str, as_json: bool) -> None:
    """List the models, or the versions of the model NAME."""
    if name is None:
        tags = [f"{key}:{value}" for key, value in tag.items()]
        items = connect(url).items("/v1/models", search=search, tag=tags)
    elif search or tag:
        raise click.UsageError("--search and --tag choose among models, so leave NAME out.")
    else:
        items = connect(url).items(model_path(name, "versions"))
    if as_json:
        show_json({"items": items})
    elif not items:
        click.echo("None found. `wearout train FILE` makes one.")
    elif name is None:
        show_table(("model", "latest", "aliases", "family", "description"), map(_model_row, items), numeric=False)
    else:
        headings = ("version", "aliases", "family", "failures", "created", "description")
        show_table(headings, map(_version_row, items), numeric=False)


@click.command()
@click.argument("model")
@service_options
@reporting_refusals()
def show(model: str, url: str, as_json: bool) -> None:
    """Print a version's fit and warnings.

    MODEL is a reference: pump or pump@latest for the highest version, pump/3, or pump@champion.
    """
    client = connect(url)
    name, number = client.resolve(model)
    version = client.call("GET", model_path(name, "versions", number))
    if as_json:
        show_json(version)
    else:
        show_version(client, version)


def _model_row(model: Json) -> list[object]:
    aliases = ", ".join(f"{alias}={version}" for alias, version in model["aliases"].items())
    return [model["name"], model["latest_version"], aliases, model.get("family"), _about(model)]


def _version_row(version: Json) -> list[object]:
    failures = (version.get("data") or {}).get("failures")
    aliases = ", ".join(version["aliases"])
    return [version["version"], aliases, version.get("family"), failures, version["created_at"][:10], _about(version)]


def _about(item: Json) -> str:
    """The description, or else why it cannot be used."""
    return item["error"]["detail"] if item.get("error") else item.get("description") or ""
