"""The `wearout` command. Each command imports what it needs when it runs, so that help is instant."""

from importlib import import_module
from typing import Any

import click

from service.settings import SetupError

ARGUMENTS = "wearout.arguments"  # the key of the command line, as it was given, in `click.Context.meta`
# Each module holds a click command of that name.
COMMANDS = {
    "serve": "service.cli.running",
    "api": "service.cli.running",
    "worker": "service.cli.running",
    "demo": "service.cli.demo",
    "train": "service.cli.train",
    "predict": "service.cli.predict",
    "forecast": "service.cli.forecast",
    "evaluate": "service.cli.evaluate",
    "models": "service.cli.models",
    "show": "service.cli.models",
    "alias": "service.cli.alias",
    "backup": "service.cli.running",
    "restore": "service.cli.running",
}


class _Commands(click.Group):
    """Imports a command only when it is named, and shows a `SetupError` without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(COMMANDS[cmd_name]), cmd_name)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SetupError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wearout")
def main() -> None:
    """Fit life models to failure data, and tell other systems when parts will fail.

    Every setting is also a WEAROUT_* variable, such as WEAROUT_PORT.
    """
