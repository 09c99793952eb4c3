"""Prometheus metrics. Processes share their counts through PROMETHEUS_MULTIPROC_DIR; those of jobs are in Redis."""

import os
from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from wearout.core.errors import Refusal
from workers import JobQueue

_METHODS = frozenset(("GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"))
_LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

_registry = CollectorRegistry()
_requests = Counter("wearout_http_requests", "Requests answered.", ["method", "route", "status"], registry=_registry)
_latency = Histogram(
    "wearout_http_request_duration_seconds",
    "Time to answer.",
    ["method", "route"],
    buckets=_LATENCY_BUCKETS,
    registry=_registry,
)
_lookups = Counter("wearout_model_cache_lookups", "Models looked up in the cache.", ["result"], registry=_registry)
_lookups_by_hit = {True: _lookups.labels("hit"), False: _lookups.labels("miss")}
_evaluations = Counter("wearout_evaluations", "Evaluations answered.", ["result"], registry=_registry)
_evaluations_by_drift = {True: _evaluations.labels("drift"), False: _evaluations.labels("no_drift")}


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    # Labels come from closed sets, or callers could make series without end.
    requests, latency = _series(method if method in _METHODS else "other", route, status)
    requests.inc()
    latency.observe(seconds)


@cache
def _series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    return _requests.labels(method, route, status), _latency.labels(method, route)


def count_lookup(hit: bool) -> None:
    _lookups_by_hit[hit].inc()


def count_evaluation(drift: bool) -> None:
    _evaluations_by_drift[drift].inc()


def exposition(jobs: JobQueue) -> bytes:
    """All metrics, in Prometheus's text format."""
    is_shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
    requests = MultiProcessCollector(None) if is_shared else _registry
    return generate_latest(requests) + generate_latest(_QueueCollector(jobs))


class _QueueCollector(Collector):
    def __init__(self, jobs: JobQueue) -> None:
        self._jobs = jobs

    def collect(self) -> Iterator[Metric]:
        try:
            metrics = self._read()
        except Refusal:  # Redis is down: the requests' metrics matter all the more
            metrics = []
        yield from metrics
        yield GaugeMetricFamily("wearout_queue_up", "Whether Redis answers.", bool(metrics))

    def _read(self) -> list[Metric]:
        depth = self._jobs.depth()
        ended = CounterMetricFamily("wearout_jobs", "Training jobs that have ended.", labels=["status"])
        for status, count in self._jobs.outcomes().items():
            ended.add_metric([status], count)
        promotions = CounterMetricFamily("wearout_promotions", "Promotions that jobs asked for.", labels=["result"])
        for result, count in self._jobs.promotions().items():
            promotions.add_metric([result], count)
        return [
            ended,
            promotions,
            GaugeMetricFamily("wearout_queue_depth", "Training jobs that wait for a worker.", depth["queued"]),
            GaugeMetricFamily("wearout_jobs_running", "Training jobs at work.", depth["running"]),
            GaugeMetricFamily("wearout_workers", "Live workers.", self._jobs.live_workers()),
        ]
