"""The data directory to and from one zip archive, while the service runs.

Jobs are copied first, then the list of versions, then their files. So a job in the archive that has succeeded has its
version, and a version has its files. A job caught halfway runs again after a restore and finds any version it made.
"""

import os
import shutil
import sqlite3
import zlib
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from service.launcher.data_dir import DataDir
from service.settings import SetupError

FORMAT_VERSION = 1
_MARKER = "wearout-backup"  # holds the format's version
_ATTEMPTS = 5


def back_up(data: DataDir, archive: Path) -> None:
    if not data.database.is_file():
        raise SetupError(f"{data.root} holds no wearout models. Give the service's --data-dir.")
    if archive.exists():
        raise SetupError(f"{archive} exists already. Choose another name, or remove it.")
    try:
        with TemporaryDirectory(dir=archive.parent, prefix=".wearout-") as folder:
            draft = Path(folder, "archive.zip")
            if not any(_try_to_write(data, draft) for _ in range(_ATTEMPTS)):
                raise SetupError("Versions kept being deleted during the backup. Try again.")
            draft.chmod(0o600)
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(archive)
    except (OSError, sqlite3.Error) as error:
        raise SetupError(f"The backup failed: {error}.") from None


def restore(archive: Path, data: DataDir) -> None:
    with data.locked():
        if any(path.exists() for path in (data.database, data.redis, data.artifacts)):
            raise SetupError(f"{data.root} already holds wearout data. Restore into a new --data-dir.")
        try:
            with ZipFile(archive) as source, TemporaryDirectory(dir=data.root) as folder:
                if int(source.read(_MARKER)) > FORMAT_VERSION:
                    raise SetupError(f"{archive} was made by a newer wearout. Upgrade, then restore it.")
                source.extractall(folder)  # checks each file's CRC, and keeps every path inside
                for target in (data.artifacts, data.redis, data.database):
                    if Path(folder, target.name).exists():
                        Path(folder, target.name).rename(target)
        except (BadZipFile, KeyError, ValueError, EOFError, zlib.error):
            raise SetupError(f"{archive} is damaged, or is not a wearout backup.") from None
        except OSError as error:
            raise SetupError(f"The restore failed: {error}.") from None


def copy_database(source: Path, target: Path) -> None:
    """A consistent copy, whoever is writing."""
    with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(target)) as copy:
        live.backup(copy)


def _try_to_write(data: DataDir, draft: Path) -> bool:
    """False if something that the archive needs was removed meanwhile."""
    snapshot = draft.with_name(data.database.name)
    with ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        archive.writestr(_MARKER, str(FORMAT_VERSION))
        if not _add_jobs(data, archive):
            return False
        copy_database(data.database, snapshot)
        archive.write(snapshot, snapshot.name)
        for folder, _, names in os.walk(data.artifacts):
            for path in (Path(folder, name) for name in names):
                with suppress(FileNotFoundError):
                    archive.write(path, path.relative_to(data.root))
    return _count_deleted_versions(snapshot) == _count_deleted_versions(data.database)


def _add_jobs(data: DataDir, archive: ZipFile) -> bool:
    """Copy Redis's append-only log. False if Redis compacted it meanwhile.

    Redis only appends to these files, and on loading drops a last transaction that is cut short.
    """
    manifest = data.redis / "appendonlydir" / "appendonly.aof.manifest"
    if not manifest.exists():
        return True
    with ExitStack() as stack:
        listing = manifest.read_text()
        # A line is "file NAME seq N type T". Type h is history, which Redis is about to delete.
        in_use = [line for line in listing.splitlines() if not line.endswith("type h")]
        paths = [manifest.with_name(line.split()[1]) for line in in_use]
        try:
            files = [stack.enter_context(path.open("rb")) for path in paths]
        except FileNotFoundError:
            return False
        archive.writestr(str(manifest.relative_to(data.root)), listing)
        for path, file in zip(paths, files, strict=True):
            with archive.open(str(path.relative_to(data.root)), "w", force_zip64=True) as member:
                shutil.copyfileobj(file, member)
    return True


def _count_deleted_versions(path: Path) -> int:
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT count(*) FROM model_versions WHERE current_stage LIKE 'Deleted%'").fetchone()[0]
