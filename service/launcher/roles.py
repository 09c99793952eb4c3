"""What an API process and a worker process each do. Importing this loads the whole service."""

import math
import multiprocessing
import os
import signal
import threading
from functools import partial

from flask import Flask
from granian import Granian
from granian.constants import HTTPModes, Interfaces
from granian.log import LogLevels

from service import backend
from service.app import create_app
from service.settings import Settings
from workers import queue, worker
from workers.worker import die_with


def run_api(settings: Settings) -> None:
    multiprocessing.set_start_method("fork", force=True)
    server = Granian(
        "service.app:create_app",
        address=settings.host,
        port=settings.port,
        interface=Interfaces.WSGI,
        http=HTTPModes.http1,
        workers=settings.api_processes,
        blocking_threads=settings.api_threads,
        backpressure=max(1024, settings.api_threads),  # connections that a process accepts at once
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
    with backend.refusing_unfit_redis():
        worker.work(redis_url, registry, job_timeout=settings.job_timeout, drain_seconds=settings.drain_seconds)


def _load_app(settings: Settings, parent: int) -> Flask:
    """granian calls this in each of its processes."""
    die_with(parent)
    # granian sets its own signal handlers after this. So we learn of signals through a pipe, to which Python writes
    # the number of each.
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end)
    threading.Thread(target=_end_waits_on_stop, args=(read_end,), daemon=True).start()
    return create_app(settings)


def _end_waits_on_stop(signal_pipe: int) -> None:
    """Once the process is told to stop, requests that hold `?wait` are answered at once."""
    while os.read(signal_pipe, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    queue.stopping.set()
