"""Lanes keep slow requests from taking every thread.

A request holds a thread from start to end. Each kind of slow request therefore has a lane with a fixed number of
places, and the server has more threads than all lanes have places. Small predictions and health checks use no lane.
"""

from threading import Semaphore
from typing import Literal

from service.settings import Settings

LaneName = Literal["transfer", "compute", "upload", "registry", "queue", "wait"]


class Lane:
    """Of the requests that hold its `places`, `running` proceed; the others wait for at most `patience` seconds."""

    def __init__(self, places: int, running: int, patience: float) -> None:
        self._places, self._turns, self._patience = Semaphore(max(places, 1)), Semaphore(running), patience

    def enter(self) -> bool:
        if not self._places.acquire(blocking=False):
            return False
        if self._turns.acquire(timeout=self._patience):
            return True
        self._places.release()
        return False

    def leave(self) -> None:
        self._turns.release()
        self._places.release()


def lanes_for(settings: Settings) -> dict[LaneName, Lane]:
    """The lanes take seven eighths of the threads."""
    threads, heavy = settings.api_threads, settings.max_heavy_requests
    return {
        "transfer": Lane(threads // 12, running=threads, patience=0),
        "compute": Lane(threads // 6, running=heavy, patience=30),
        "upload": Lane(threads // 12, running=heavy, patience=60),
        "registry": Lane(threads // 8, running=8, patience=5),
        "queue": Lane(threads // 6, running=8, patience=5),
        "wait": Lane(threads // 4, running=threads, patience=0),
    }
