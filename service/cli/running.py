"""The operator's commands: run the service, whole or one role at a time, and back up or restore its data."""

from pathlib import Path
from typing import Any

import click

from service.cli.options import api_options, data_dir_option, json_option, serve_options
from service.cli.output import show_json
from service.launcher import archive as archives
from service.launcher.data_dir import DataDir
from service.settings import Settings


@click.command()
@serve_options
def serve(**flags: Any) -> None:
    """Run everything on this machine."""
    settings = Settings.load(**flags)
    from service.launcher import serve as launcher

    launcher.serve(settings)


@click.command()
@api_options
def api(**flags: Any) -> None:
    """Answer HTTP, using outside Redis and MLflow.

    Needs WEAROUT_REDIS_URL and MLFLOW_TRACKING_URI.
    """
    settings = Settings.load(**flags)
    from service.launcher import serve as launcher

    launcher.api(settings)


@click.command()
def worker() -> None:
    """Run training jobs, using outside Redis and MLflow.

    Needs WEAROUT_REDIS_URL and MLFLOW_TRACKING_URI.
    """
    settings = Settings.load()
    from service.launcher import serve as launcher

    launcher.worker(settings)


@click.command()
@click.argument("archive", type=click.Path(dir_okay=False, path_type=Path))
@data_dir_option
@json_option
def backup(archive: Path, data_dir: Path | None, as_json: bool) -> None:
    """Copy every model and job to a zip archive.

    The service may be running.
    """
    data = DataDir(Settings.load(data_dir=data_dir).data_dir)
    archives.back_up(data, archive)
    if as_json:
        show_json({"archive": str(archive), "data_dir": str(data.root)})
    else:
        click.echo(f"Backed up {data.root} to {archive}.")


@click.command()
@click.argument("archive", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@data_dir_option
@json_option
def restore(archive: Path, data_dir: Path | None, as_json: bool) -> None:
    """Unpack a backup into a new data directory."""
    data = DataDir(Settings.load(data_dir=data_dir).data_dir)
    archives.restore(archive, data)
    if as_json:
        show_json({"archive": str(archive), "data_dir": str(data.root)})
    else:
        click.echo(f"Restored {archive} to {data.root}.")
