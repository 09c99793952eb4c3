"""The values that fill the front page: a page of models or of one model's versions, and the jobs worth a look."""

from registry import Outage, Registry
from wearout.core.errors import Refusal
from wearout.core.types import Json
from workers import ENDED, JobQueue

_MODELS = 25
_VERSIONS = 50
_RECENT_JOBS = 50  # that are searched for failures
_JOBS_OF_EACH_STATUS = 5


def listed_models(registry: Registry, query: Json) -> Json:
    """`rows` pairs a model with one of its versions: each model's highest, or with `model` each of that one's."""
    try:
        if name := query.get("model"):
            found = registry.versions(name, _VERSIONS, query.get("cursor"))
            model = registry.model(name)
            rows = [(model, version) for version in found["items"]]
        else:
            found = registry.models(_MODELS, query.get("cursor"), search=query.get("search", "").strip())
            rows = [(model, _highest_version(registry, model)) for model in found["items"]]
    except Refusal as refusal:
        if refusal.code != "unavailable":
            raise
        return {"registry_fault": refusal.detail}
    return {"rows": rows, "next_cursor": found["next_cursor"]}


def _highest_version(registry: Registry, model: Json) -> Json:
    """A model whose versions cannot be listed shows why, and does not spoil the page."""
    try:
        return registry.versions(model["name"], 1)["items"][0]
    except Outage:
        raise
    except Refusal as refusal:
        return {"error": model.get("error") or {"detail": refusal.detail}}


def notable_jobs(jobs: JobQueue) -> Json:
    """Those that run, wait or have lately failed. One that succeeded shows as its version."""
    try:
        recent = jobs.list(_RECENT_JOBS)
        # A long queue may have pushed the running jobs out of the recent ones.
        is_crowded = recent["next_cursor"] and recent["items"][-1]["status"] not in ENDED
        running = jobs.list(_JOBS_OF_EACH_STATUS, status="running") if is_crowded else recent
    except Refusal as refusal:
        return {"queue_fault": refusal.detail}
    shown = []
    for status, found in (("running", running), ("queued", recent), ("failed", recent)):
        shown += [job for job in found["items"] if job["status"] == status][:_JOBS_OF_EACH_STATUS]
    return {"jobs": shown}
