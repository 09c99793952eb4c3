"""Starts the service's processes, starts again any that dies, and stops them all."""

import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.process import BaseProcess

from setproctitle import setproctitle

from workers.worker import die_with

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_POLL_SECONDS = 0.1  # waiting on `Process.sentinel` is no use: Redis closes that pipe as it starts
_LEAST_SECONDS_BETWEEN_STARTS = 1.0  # of one child, so that one that dies at once does not spin


@dataclass
class _Child:
    role: str
    run: Callable[[], None]
    process: BaseProcess
    started: float


class Supervisor:
    """Children are forked, so they share what is already imported and start in milliseconds."""

    def __init__(self) -> None:
        self._children: list[_Child] = []

    def start(self, role: str, run: Callable[[], None]) -> None:
        process = multiprocessing.get_context("fork").Process(target=_run_child, args=(role, run, os.getpid()))
        process.start()
        self._children.append(_Child(role, run, process, time.monotonic()))
        log.info("Started %s", role, extra={"role": role, "child": process.pid})

    def dead_roles(self) -> list[str]:
        return [child.role for child in self._children if not child.process.is_alive()]

    def keep_alive(self, until: Callable[[], bool]) -> None:
        """Restart each child that dies."""
        while not until():
            time.sleep(_POLL_SECONDS)
            for child in [each for each in self._children if not each.process.is_alive()]:
                log.warning("Lost %s", child.role, extra={"role": child.role, "exit_code": child.process.exitcode})
                time.sleep(max(0.0, child.started + _LEAST_SECONDS_BETWEEN_STARTS - time.monotonic()))
                self._children.remove(child)
                child.process.close()
                self.start(child.role, child.run)

    def stop(self, *roles: str, seconds: float, kill_early: Callable[[], bool] = lambda: False) -> None:
        """Send these roles SIGTERM. Kill those still alive after `seconds`, or as soon as `kill_early()` is true."""
        processes = [child.process for child in self._children if child.role in roles]
        deadline = time.monotonic() + seconds
        for process in processes:
            process.terminate()
        while any(process.is_alive() for process in processes) and time.monotonic() < deadline and not kill_early():
            time.sleep(_POLL_SECONDS)
        for process in processes:
            process.kill()
            process.join()


def _run_child(role: str, run: Callable[[], None], parent: int) -> None:
    die_with(parent)
    os.setpgrp()  # Ctrl-C reaches the supervisor alone, which stops Redis last
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, signal.SIG_DFL)
    setproctitle(f"wearout: {role}")
    run()
