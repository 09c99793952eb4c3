"""The options that several commands share."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from service.settings import Settings

_Command = Callable[..., Any]

_NOT_NUMBERS = "Must be numbers, such as 1000,2500.5."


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


def api_options(command: _Command) -> _Command:
    return _host(_port(_api_processes(command)))


def serve_options(command: _Command) -> _Command:
    return api_options(data_dir_option(_workers(command)))


url_option = click.option(
    "--url",
    envvar="WEAROUT_URL",
    default=Settings().url,
    show_default=True,
    help="The service; also WEAROUT_URL. The key is read from WEAROUT_API_KEY.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the service's answer as JSON, and no more.")


def parse_pairs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    """The values of a repeated NAME=VALUE option."""
    for pair in given:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} must be NAME=VALUE.")
    return dict(pair.split("=", 1) for pair in given)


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


def read_spec(spec: str | None) -> dict[str, Any]:
    if spec is None:
        return {}
    try:
        fields = json.loads(spec if spec.lstrip().startswith("{") else Path(spec).read_bytes())
    except (OSError, ValueError) as error:
        raise click.BadParameter(
            f"Must be a JSON object, or a file that holds one: {error}", param_hint="--spec"
        ) from None
    if not isinstance(fields, dict):
        raise click.BadParameter("Must be a JSON object.", param_hint="--spec")
    return fields


def without_empty(fields: dict[str, Any]) -> dict[str, Any]:
    """Without the options that were left out, so that the service's defaults hold."""
    return {name: value for name, value in fields.items() if value not in (None, (), [], {})}
