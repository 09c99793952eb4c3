"""What the front page lists. Each half is shown even while the other cannot be had."""

from registry import Outage, Registry
from wearout.core.errors import Refusal
from wearout.core.types import Json
from workers import JobQueue

_MODELS, _VERSIONS_OF_EACH, _VERSIONS_OF_ONE, _JOBS = 20, 3, 50, 10


def listed_models(registry: Registry, name: str | None, cursor: str | None) -> Json:
    """A page of models with their latest versions, or with `name` a page of that model's versions."""
    try:
        if name:
            versions = registry.versions(name, _VERSIONS_OF_ONE, cursor)
            return {"models": [registry.model(name) | {"versions": versions}], "next_cursor": versions["next_cursor"]}
        found = registry.models(_MODELS, cursor)
        models = [_with_versions(registry, model) for model in found["items"]]
        return {"models": models, "next_cursor": found["next_cursor"]}
    except Refusal as refusal:
        if refusal.code != "unavailable":
            raise
        return {"registry_fault": refusal.detail}


def _with_versions(registry: Registry, model: Json) -> Json:
    """A model whose versions cannot be listed shows why, and does not spoil the page."""
    try:
        return model | {"versions": registry.versions(model["name"], _VERSIONS_OF_EACH)}
    except Outage:
        raise
    except Refusal as refusal:
        return model | {"fault": model["error"]["detail"] if "error" in model else refusal.detail}


def recent_jobs(jobs: JobQueue) -> Json:
    try:
        return {"jobs": jobs.list(_JOBS)["items"]}
    except Refusal as refusal:
        return {"queue_fault": refusal.detail}
