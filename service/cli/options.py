"""The options that several commands share."""

import json
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import click

from service.cli.flags import field_option
from service.settings import Settings
from wearout.core.types import Json
from wearout.library.client import Client

_Command = Callable[..., Any]
Files = dict[str, tuple[str, bytes]]  # the parts of an upload, each a name and its content

_NOT_NUMBERS = "Must be numbers, such as 1000,2500.5."


def option_group(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    def add_all(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_all


def _setting_option(name: str, kind: Any, meaning: str) -> Callable[[_Command], _Command]:
    """A flag for a setting. If it is not given its value is None, so the WEAROUT_* variable decides."""
    default = getattr(Settings, name.replace("-", "_"))
    return click.option(f"--{name}", type=kind, help=f"{meaning}  [default: {default}]")


_host = _setting_option("host", str, "Address to listen on.")
_port = _setting_option("port", click.IntRange(0, 65535), "Port to listen on; 0 picks a free one.")
_api_processes = _setting_option("api-processes", click.IntRange(1), "Processes that answer HTTP.")
_workers = _setting_option("workers", click.IntRange(0), "Training jobs to run at once.")
data_dir_option = _setting_option(
    "data-dir", click.Path(file_okay=False, path_type=Path), "Where models and jobs are kept."
)


api_options = option_group(_host, _port, _api_processes)
serve_options = option_group(api_options, data_dir_option, _workers)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON, and no more.")
service_options = option_group(
    click.option(
        "--url",
        envvar="WEAROUT_URL",
        default=Settings().url,
        show_default=True,
        help="The service; also WEAROUT_URL. The key is read from WEAROUT_API_KEY.",
    ),
    json_option,
)


def connect(url: str) -> Client:
    return Client(url, os.environ.get("WEAROUT_API_KEY"))


def uploads(**files: BinaryIO | None) -> Files:
    return {part: (Path(file.name).name, file.read()) for part, file in files.items() if file}


def parse_pairs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    """The values of a repeated NAME=VALUE option."""
    for pair in given:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} must be NAME=VALUE.")
    return dict(pair.split("=", 1) for pair in given)


def parse_values(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Json:
    """As `parse_pairs`, with a number where JSON would read one; so 007 stays text, and "1.10" in quotes does too."""
    return {name: json_value(text, (int, float, str)) for name, text in parse_pairs(context, option, given).items()}


def json_value(text: str, types: tuple[type, ...]) -> Any:
    """What JSON reads in `text`, if that is one of `types`; else the text itself."""
    try:
        value = json.loads(text, parse_constant=str)
    except ValueError:
        return text
    return value if type(value) in types else text


def _parse_columns(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Json:
    return {role: column or None for role, column in parse_pairs(context, option, given).items()}


def parse_numbers(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[float]:
    """The values of an option that is repeated or parted by commas."""
    parts = [part.strip() for text in given for part in text.split(",")]
    for part in parts:
        if re.fullmatch("0[0-9]+", part):  # as in 10,000, which would be read as 10 and 0
            raise click.BadParameter("Commas part the values, so write 10000 and not 10,000.")
    try:
        values = [float(part) for part in parts]
    except ValueError:
        raise click.BadParameter(_NOT_NUMBERS) from None
    if not all(map(math.isfinite, values)):
        raise click.BadParameter(_NOT_NUMBERS)
    return values


def _read_spec(_context: click.Context, _option: click.Parameter, spec: str | None) -> Json:
    if spec is None:
        return {}
    try:
        fields = json.loads(spec if spec.lstrip().startswith("{") else Path(spec).read_bytes())
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"Must be a JSON object, or a file that holds one: {error}") from None
    if not isinstance(fields, dict):
        raise click.BadParameter("Must be a JSON object.")
    return fields


spec_option = click.option(
    "--spec", metavar="JSON|FILE", callback=_read_spec, help="Any fields of the request. Options win over them."
)
damage_option = field_option("--damage", values=("none", "cumulative"), help="Whether wear from earlier loads counts.")


def column_option(roles: str) -> Callable[[_Command], _Command]:
    meaning = f"{roles} ROLE= says that no column has it. Repeatable."
    return field_option(
        "--column", "columns", multiple=True, callback=_parse_columns, metavar="ROLE=COLUMN", help=meaning
    )


def format_option(flag: str, table: str) -> Callable[[_Command], _Command]:
    meaning = (
        f"How {table} is written: type, encoding, separator, sheet, header_row, first_row, last_row, decimal or "
        "date_order. Repeatable."
    )
    return field_option(flag, multiple=True, callback=parse_values, metavar="KEY=VALUE", help=meaning)
