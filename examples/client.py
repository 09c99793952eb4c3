"""Calls to a running service: the one at WEAROUT_URL, with the key in WEAROUT_API_KEY if it needs one."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import requests

URL = os.environ.get("WEAROUT_URL", "http://127.0.0.1:8000")


def post(path: str, **options: Any) -> Any:
    key = os.environ.get("WEAROUT_API_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        answer = requests.post(URL + path, headers=headers, timeout=90, **options)
    except requests.ConnectionError:
        sys.exit(f"No service answers at {URL}. Start one with `wearout serve`, or set WEAROUT_URL.")
    if not answer.ok:
        sys.exit(answer.json()["detail"])
    return answer.json()


def train(table: Path, units: Path | None = None, **spec: Any) -> Any:
    """The document of the new version. `units` is the asset list of a log."""
    files = {part: (path.name, path.read_bytes()) for part, path in (("file", table), ("units", units)) if path}
    job = post("/v1/training-jobs?wait=60", files=files, data={"spec": json.dumps(spec)})
    if job["status"] != "succeeded":
        sys.exit(f"The job is {job['status']}: {job['error']}")
    return job["model"]


def reference(version: Any) -> str:
    return f"{version['name']}/{version['version']}"


def bounded(estimate: Any, form: str, at: int | None = None) -> str:
    """An estimate and its bounds, or those at one place of its arrays."""
    ends = [estimate[end] if at is None else estimate[end][at] for end in ("estimate", "lower", "upper")]
    return "{} ({} to {})".format(*("none" if end is None else format(end, form) for end in ends))
