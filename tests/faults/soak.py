"""Jobs under prediction load, while processes are killed at random. A test runs a few, and a benchmark many."""

import math
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import requests

from tests.faults.harm import kill
from tests.support.backend import EXPONENTIAL, lives_with_mean
from tests.support.processes import eventually

TITLES = {"fit": ": job", "worker": ": worker", "api": ": api", "redis": "valkey"}


@dataclass(frozen=True)
class Outcome:
    lost: int  # submissions that did not end in a listed version of their own
    doubled: int  # jobs and versions beyond one for each submission
    wrong: int  # answers that are not those of the version's own table
    answers: int
    retried: int  # jobs that took more than one attempt
    kills: Counter


def soak(service, count, seed=1):
    means = range(101, 101 + count)  # one for each job, so an answer shows which job's table it came from
    done, answers, kills = threading.Event(), [], Counter()

    def accepted(method, path, **options):
        def attempt():
            with suppress(requests.RequestException):
                answer = service.request(method, path, **options)
                assert answer.ok or answer.status_code == 503, answer.text
                return answer.ok and answer.json()

        return eventually(attempt, 120)

    def listed(path):
        page = accepted("GET", path, params={"limit": 200})
        yield from page["items"]
        while page["next_cursor"]:
            page = accepted("GET", path, params={"limit": 200, "cursor": page["next_cursor"]})
            yield from page["items"]

    def submit(mean):
        body = {"name": "soak", "data": lives_with_mean(mean), "alias": "champion"} | EXPONENTIAL
        return accepted("POST", "/v1/training-jobs", json=body, headers={"Idempotency-Key": str(mean)})["id"]

    def ask(model):
        answer = accepted("POST", "/v1/predictions", json={"model": model})
        answers.append((answer["model"]["version"], answer["results"][0]["mttf"]["estimate"]))

    def ended(job_id):
        return eventually(lambda: (job := accepted("GET", f"/v1/training-jobs/{job_id}"))["ended_at"] and job, 400)

    def load():
        while not done.wait(0.1):
            ask("soak")
            ask("soak@champion")

    def havoc():
        chance = random.Random(seed)
        while not done.wait(chance.uniform(1, 4)):
            part = chance.choice(["fit", *TITLES])  # a fit twice as often, as there is not always one to kill
            if pids := service.pids(TITLES[part]):
                kill([chance.choice(pids)])
                kills[part] += 1

    first = ended(submit(means[0]))
    with ThreadPoolExecutor(2) as pool:
        background = [pool.submit(load), pool.submit(havoc)]
        try:
            jobs = [first, *map(ended, [submit(mean) for mean in means[1:]])]
        finally:
            done.set()
    for each in background:
        each.result()

    mean_of = {job["model"]["version"]: mean for job, mean in zip(jobs, means, strict=True) if job["model"]}
    versions = [each["version"] for each in listed("/v1/models/soak/versions")]
    kept = mean_of.keys() & versions
    other_jobs = {job["id"] for job in listed("/v1/training-jobs")} - {job["id"] for job in jobs}
    for version in kept:
        ask(f"soak/{version}")
    return Outcome(
        lost=count - len(kept),
        doubled=len(versions) - len(kept) + len(other_jobs),
        wrong=sum(not math.isclose(mean, mean_of.get(version, math.nan), rel_tol=1e-6) for version, mean in answers),
        answers=len(answers),
        retried=sum(job["attempts"] > 1 for job in jobs),
        kills=kills,
    )
