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
_POLL_SECONDS = 0.1  # a sentinel is no use: Redis closes its own as it starts
_RESTART_GAP = 1.0  # seconds from one start of a role to the next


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
        process = multiprocessing.get_context("fork").Process(target=_become, args=(role, run, os.getpid()))
        process.start()
        self._children.append(_Child(role, run, process, time.monotonic()))
        log.info("Started %s", role, extra={"role": role, "child": process.pid})

    def dead(self) -> list[str]:
        return [child.role for child in self._children if not child.process.is_alive()]

    def keep_alive(self, until: Callable[[], bool]) -> None:
        while not until():
            time.sleep(_POLL_SECONDS)
            for child in [each for each in self._children if not each.process.is_alive()]:
                log.warning("Lost %s", child.role, extra={"role": child.role, "exit_code": child.process.exitcode})
                time.sleep(max(0.0, child.started + _RESTART_GAP - time.monotonic()))
                self._children.remove(child)
                child.process.close()
                self.start(child.role, child.run)

    def stop(self, *roles: str, seconds: float, hurried: Callable[[], bool] = lambda: False) -> None:
        """Ask these to stop, and kill those that have not after `seconds`, or once `hurried`."""
        processes = [child.process for child in self._children if child.role in roles]
        deadline = time.monotonic() + seconds
        for process in processes:
            process.terminate()
        while any(process.is_alive() for process in processes) and time.monotonic() < deadline and not hurried():
            time.sleep(_POLL_SECONDS)
        for process in processes:
            process.kill()
            process.join()


def _become(role: str, run: Callable[[], None], parent: int) -> None:
    die_with(parent)
    os.setpgrp()  # Ctrl-C reaches the supervisor alone, which stops Redis last
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, signal.SIG_DFL)
    setproctitle(f"wearout: {role}")
    run()
