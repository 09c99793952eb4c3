"""What an API process and a worker process each do. Importing this loads the whole service."""

import asyncio
import math
import multiprocessing
import os
import signal
from functools import partial
from types import FrameType
from typing import Any

from granian import Granian
from granian.constants import HTTPModes, Interfaces, Loops
from granian.log import LogLevels

from service import backend
from service.api.dispatch import Dispatcher
from service.app import create_app
from service.settings import Settings
from workers import queue, worker
from workers.lifeline import die_with


def run_api(settings: Settings) -> None:
    multiprocessing.set_start_method("fork", force=True)
    server = Granian(
        "service.app:create_app",
        address=settings.host,
        port=settings.port,
        interface=Interfaces.RSGI,
        loop=Loops.uvloop,
        websockets=False,
        http=HTTPModes.http1,
        workers=settings.api_processes,
        backpressure=max(1024, settings.api_threads),
        respawn_failed_workers=True,
        respawn_interval=0.1,
        workers_kill_timeout=max(1, math.ceil(settings.drain_seconds)),
        process_name="wearout: api",
        log_level=LogLevels.error,
        log_dictconfig={"handlers": {}, "loggers": {}},  # its lines join ours
    )
    server.serve(target_loader=partial(_load_app, settings, os.getpid()), wrap_loader=False)


def run_worker(settings: Settings) -> None:
    registry, _ = backend.connect(settings)
    redis_url, _ = backend.servers_of(settings)
    worker.work(redis_url, registry, job_timeout=settings.job_timeout, drain_seconds=settings.drain_seconds)


def _load_app(settings: Settings, parent: int) -> Dispatcher:
    die_with(parent)
    asyncio.get_event_loop().call_soon(_release_waiters_at_stop)  # by then granian has set its own signal handlers
    return Dispatcher(create_app(settings), settings)


def _release_waiters_at_stop() -> None:
    granians: dict[int, Any] = {}

    def stop(number: int, frame: FrameType | None) -> None:
        queue.stopping.set()
        granians[number](number, frame)

    for number in (signal.SIGINT, signal.SIGTERM):
        granians[number] = signal.signal(number, stop)
