"""`wearout alias`: see and move the names, such as champion, by which callers ask for a version."""

import click

from service.cli.options import connect, service_options
from service.cli.output import reporting_refusals, show_json, show_table
from wearout.core.types import Json
from wearout.library.client import model_path
from wearout.library.summary import printable


@click.group()
def alias() -> None:
    """List, set and delete aliases, and show their history."""


@alias.command("list")
@click.argument("name")
@service_options
@reporting_refusals()
def list_aliases(name: str, url: str, as_json: bool) -> None:
    """List the aliases of the model NAME."""
    aliases = connect(url).call("GET", model_path(name))["aliases"]
    if as_json:
        show_json(aliases)
    elif aliases:
        show_table(("alias", "version"), aliases.items())
    else:
        click.echo(f"{name} has no aliases.")


def _parse_expected(_context: click.Context, _option: click.Parameter, given: str | None) -> Json:
    """As fields of the request, since null differs from leaving it out."""
    if given is None:
        return {}
    if given != "none" and not given.isdecimal():
        raise click.BadParameter("Must be a version's number, or none.")
    return {"expected_version": None if given == "none" else int(given)}


@alias.command("set")
@click.argument("name")
@click.argument("alias")
@click.argument("version", type=int)
@click.option(
    "--expected-version",
    callback=_parse_expected,
    metavar="VERSION|none",
    help="Move it only if it has this version now; with none, only if it does not exist.",
)
@click.option("--note", help="Why, for the history.")
@service_options
@reporting_refusals()
def set_alias(
    name: str, alias: str, version: int, expected_version: Json, note: str | None, url: str, as_json: bool
) -> None:
    """Point ALIAS at VERSION of the model NAME."""
    request = {"version": version} | expected_version | ({"note": note} if note else {})
    answer = connect(url).call("PUT", model_path(name, "aliases", alias), json=request)
    if as_json:
        show_json(answer)
    else:
        click.echo(printable("{name}@{alias} is version {version}.".format(**answer)))


@alias.command()
@click.argument("name")
@click.argument("alias")
@service_options
@reporting_refusals()
def delete(name: str, alias: str, url: str, as_json: bool) -> None:
    """Delete ALIAS of the model NAME. Its version and its history stay."""
    connect(url).fetch("DELETE", model_path(name, "aliases", alias), "application/json")
    if as_json:
        show_json({"name": name, "alias": alias, "version": None})
    else:
        click.echo(f"Deleted {name}@{alias}.")


@alias.command()
@click.argument("name")
@click.argument("alias")
@service_options
@reporting_refusals()
def history(name: str, alias: str, url: str, as_json: bool) -> None:
    """List the moves of ALIAS of the model NAME, newest first."""
    moves = connect(url).items(model_path(name, "aliases", alias, "history"))
    if as_json:
        show_json({"items": moves})
    else:
        show_table(("when (UTC)", "from", "to", "reason", "by", "note"), map(_move_row, moves), numeric=False)


def _move_row(move: Json) -> list[object]:
    when = move["moved_at"] and move["moved_at"][:19].replace("T", " ")
    author = " ".join(str(part) for part in move["moved_by"].values() if part)
    return [when, move["from_version"], move["to_version"], move["reason"], author, move["note"] or ""]
