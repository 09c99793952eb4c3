"""`wearout serve`, `api` and `worker`.

The service is imported late, inside each: prometheus-client reads its directory from the environment as it is
imported, and a directory or port that is in use should be refused at once.
"""

import gc
import logging
import os
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from tempfile import TemporaryDirectory
from urllib.parse import quote, urlsplit

from service import access
from service.launcher import embedded_redis
from service.launcher.data_dir import DataDir
from service.settings import Settings, SetupError

log = logging.getLogger(__name__)

_STOP_MARGIN = 3  # seconds that a process gets beyond its own time to drain
_POLL_SECONDS = 0.05  # while waiting for the processes to be ready
_DUPLICATE_SIGNAL_SECONDS = 0.2  # under make, one signal to the process group arrives twice within this time


class StopSignals:
    """Records the signals that tell `wearout serve` to stop.

    The first raises KeyboardInterrupt, to cut a start short. Python drops that if it falls inside a finalizer, so loops
    must also look at `received`. Later signals never raise: they would leave the shutdown half done.
    """

    def __init__(self) -> None:
        self._times: list[float] = []
        signal.signal(signal.SIGINT, self._handle)
        signal.signal(signal.SIGTERM, self._handle)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
            signal.signal(signal.SIGHUP, self._handle)

    def received(self) -> bool:
        return bool(self._times)

    def repeated(self) -> bool:
        return self.received() and self._times[-1] - self._times[0] > _DUPLICATE_SIGNAL_SECONDS

    def _handle(self, *_: object) -> None:
        self._times.append(time.monotonic())
        if len(self._times) == 1:
            raise KeyboardInterrupt


def serve(settings: Settings, on_ready: Callable[[Settings], None] = lambda settings: None) -> None:
    """Run everything until a signal. `on_ready` is called once a job would be taken, with the address in use."""
    data = DataDir(settings.data_dir)
    with suppress(KeyboardInterrupt), ExitStack() as stack:  # unwinds in reverse, so Redis stops after its clients
        signals = StopSignals()
        stack.enter_context(data.locked())
        settings = replace(_claim_address(settings), data_dir=data.root)
        data.clear_scratch()
        stack.enter_context(_shared_metrics())
        _load_service(settings)
        from service import backend
        from service.launcher import embedded_mlflow, roles
        from service.launcher.supervisor import Supervisor
        from workers import task

        supervisor = Supervisor()
        if settings.redis_url:
            backend.check_redis(settings.redis_url)
        else:
            redis_socket = stack.enter_context(embedded_redis.socket_for(data))
            stack.callback(supervisor.stop, "redis", seconds=_STOP_MARGIN)
            supervisor.start("redis", partial(embedded_redis.run, data, redis_socket))
            settings = replace(settings, redis_url=f"unix://{quote(str(redis_socket))}")
        if not settings.tracking_uri:
            settings = replace(settings, tracking_uri=embedded_mlflow.open_store(data))

        registry, jobs = backend.connect(settings)
        registry.warm_up()
        task.warm_up()
        gc.freeze()
        stop_seconds = settings.drain_seconds + _STOP_MARGIN
        stack.callback(supervisor.stop, "api", "worker", seconds=stop_seconds, kill_early=signals.repeated)
        supervisor.start("api", partial(roles.run_api, settings))
        for _ in range(settings.workers):
            supervisor.start("worker", partial(roles.run_worker, settings))

        while not (_is_listening(settings) and jobs.answers(workers=settings.workers > 0)):
            if signals.received():
                return
            dead = supervisor.dead_roles()
            if dead:
                where = data.redis / embedded_redis.LOG if dead[0] == "redis" else "the log above"
                raise SetupError(f"The {dead[0]} process stopped as it started. See {where}.")
            time.sleep(_POLL_SECONDS)
        log.info("Serving at %s", settings.url, extra={"url": settings.url, "data_dir": data.root})
        on_ready(settings)
        supervisor.keep_alive(until=signals.received)


def api(settings: Settings) -> None:
    """Run the API alone, on a Redis and an MLflow that run elsewhere."""
    settings = _claim_address(settings)
    with _shared_metrics():
        _load_service(settings)
        from service import backend
        from service.launcher import roles

        backend.connect(settings)  # refuses bad settings once, rather than in every process
        redis_url, _ = backend.servers_of(settings)
        backend.check_redis(redis_url)
        log.info("Serving at %s", settings.url, extra={"url": settings.url})
        roles.run_api(settings)


def worker(settings: Settings) -> None:
    """Run one worker alone, on a Redis and an MLflow that run elsewhere."""
    _load_service(settings)
    from service.launcher import roles

    roles.run_worker(settings)


@contextmanager
def _shared_metrics() -> Iterator[None]:
    """A folder in which the API's processes share their metrics.

    Not in the data directory: these files are mapped into memory, and a full disk would crash their writer.
    """
    with TemporaryDirectory(prefix="wearout-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        yield


def _load_service(settings: Settings) -> None:
    """Import the whole service, and set up its log."""
    # Collecting while importing only wastes time. Frozen objects stay in memory that forked children share.
    gc.disable()
    from service import logs

    import_module("service.launcher.roles")
    gc.freeze()
    gc.enable()
    logs.configure(settings.log_level)


def _claim_address(settings: Settings) -> Settings:
    """The settings with an address that may be used and is free. granian would share a busy port in silence."""
    access.check(settings)
    try:
        candidates = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        ipv4_candidates = [candidate for candidate in candidates if candidate[0] == socket.AF_INET]
        family, _, _, _, address = (ipv4_candidates or candidates)[0]
        with socket.create_server(address, family=family) as probe:
            host, port = probe.getsockname()[:2]
    except (OSError, UnicodeError) as error:
        errno = getattr(error, "errno", None) or 0  # a failed lookup has none, or a negative one
        cause = os.strerror(errno) if errno > 0 else "no such host"
        raise SetupError(f"Cannot listen on {settings.host}:{settings.port}: {cause}. Try --host or --port.") from None
    return replace(settings, host=host, port=port)


def _is_listening(settings: Settings) -> bool:
    with suppress(OSError), socket.create_connection((urlsplit(settings.url).hostname, settings.port), timeout=1):
        return True
    return False
