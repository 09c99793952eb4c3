"""MLflow on SQLite in the data directory: made, migrated and moved so that a kill at any point does no harm."""

import logging
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import sqlalchemy
from alembic.script import ScriptDirectory

from registry.runs import EXPERIMENT
from service.launcher.archive import copy_database
from service.launcher.data_dir import DataDir
from service.settings import SetupError

# isort: split
# After `registry`, which turns off MLflow's telemetry. These helpers are private; see MLflow's pin.
from mlflow.store.db import utils as schema
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

log = logging.getLogger(__name__)

# The tables and columns in which MLflow keeps absolute paths.
_PATH_COLUMNS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


def open_store(data: DataDir) -> str:
    """The tracking URI of a store that is ready for use. The caller holds the directory's lock."""
    if "?" in str(data.root) or "%" in str(data.root):
        raise SetupError(f"MLflow cannot open a path with '?' or '%' in it, such as {data.root}.")
    try:
        if data.database.exists():
            _migrate(data)
        else:
            _rebuild(data, schema._initialize_tables)
        _update_paths(data)
    except (OSError, sqlite3.Error, sqlalchemy.exc.DatabaseError) as error:
        cause = getattr(error, "orig", error)  # SQLAlchemy wraps SQLite's own error
        raise SetupError(f"The model store {data.database} cannot be opened: {cause}.") from None
    return _uri(data.database)


def _migrate(data: DataDir) -> None:
    """Bring an older store to this MLflow's schema, and keep a copy of it as it was."""
    with closing(sqlite3.connect(data.database)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (revision,) = database.execute("SELECT version_num FROM alembic_version").fetchone()
    migrations = ScriptDirectory.from_config(schema._get_alembic_config(""))
    if revision == migrations.get_current_head():
        return
    if revision not in {known.revision for known in migrations.walk_revisions()}:
        raise SetupError(f"{data.database} was written by a newer MLflow than this one. Upgrade wearout.")
    backup = data.root / f"mlflow.before-{revision}.db"
    copy_database(data.database, backup)
    log.warning("Migrating the model store", extra={"copy": backup})
    _rebuild(data, schema._upgrade_db, start_from=backup)


def _rebuild(data: DataDir, change: Callable[[sqlalchemy.Engine], None], start_from: Path | None = None) -> None:
    """Make the change in a draft, which becomes the store only when it is whole."""
    draft = data.scratch / "draft.db"
    if start_from:
        shutil.copyfile(start_from, draft)
    engine = sqlalchemy.create_engine(_uri(draft))
    sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
    change(engine)
    engine.dispose()
    store = SqlAlchemyStore(_uri(draft), data.artifacts.as_uri())
    if store.get_experiment_by_name(EXPERIMENT) is None:
        store.create_experiment(EXPERIMENT, data.artifacts.as_uri())
    store.engine.dispose()
    with closing(sqlite3.connect(draft)) as database:
        database.execute("PRAGMA journal_mode = WAL")  # readers never wait for a writer; this also syncs the file
    for leftover in ("-wal", "-shm"):  # SQLite would apply another file's log to this one
        Path(f"{data.database}{leftover}").unlink(missing_ok=True)
    draft.replace(data.database)


def _update_paths(data: DataDir) -> None:
    """If the data directory has moved, rewrite the start of every path that MLflow has stored."""
    new_location = data.artifacts.as_uri()
    with closing(sqlite3.connect(data.database)) as database, database:  # the second commits, or rolls back
        found = database.execute("SELECT artifact_location FROM experiments WHERE name = ?", [EXPERIMENT]).fetchone()
        if found and found[0] != new_location:
            for table, column in _PATH_COLUMNS:
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": found[0], "new": new_location},
                )


def _uri(path: Path) -> str:
    return f"sqlite:///{path}"
