"""The data directory: where things are in it, and its lock."""

import fcntl
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from service.settings import SetupError

_LOCK_TIMEOUT = 2  # seconds; the processes of a service that was just killed take a moment to go


class DataDir:
    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().resolve()
        self.database = self.root / "mlflow.db"
        self.artifacts = self.root / "artifacts"
        self.redis = self.root / "redis"
        self.scratch = self.root / "run"  # emptied at each start

    def clear_scratch(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        try:
            self.scratch.mkdir()
        except OSError as error:
            raise self._unusable(error) from None

    def _unusable(self, error: OSError) -> SetupError:
        return SetupError(f"The data directory {self.root} cannot be used: {error.strerror}.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Every process started inside inherits the lock, so it lasts until the last of them has gone."""
        try:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = (self.root / "lock").open("a")
        except OSError as error:
            raise self._unusable(error) from None
        with lock:
            deadline = time.monotonic() + _LOCK_TIMEOUT
            while not _try_lock(lock):
                if time.monotonic() > deadline:
                    raise SetupError(f"Another wearout is using {self.root}. Stop it, or choose another --data-dir.")
                time.sleep(0.1)
            os.set_inheritable(lock.fileno(), True)
            yield


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
