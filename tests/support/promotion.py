"""Jobs that contend for one alias, and the check that the alias, its history and the jobs agree."""

from tests.support.backend import EXPONENTIAL, lives_with_mean

RIVAL_MEANS = (120, 85)  # each is within the default `max_change` of a mean life of 100, but not of the other


def submit_promotion(api, name, mean):
    body = {"name": name, "data": lives_with_mean(mean), "promote": {"alias": "champion"}} | EXPONENTIAL
    return api.post("/v1/training-jobs", json=body).json()


def ended(api, job):
    job = api.get(f"/v1/training-jobs/{job['id']}?wait=60").json()
    assert job["status"] == "succeeded", job
    return job


def assert_consistent(api, name, jobs):
    """`jobs` are all that the model has had. Gives whether each was promoted."""
    jobs = [ended(api, job) for job in jobs]
    moves = api.get(f"/v1/models/{name}/aliases/champion/history").json()["items"][::-1]
    promoted = {job["id"]: job for job in jobs if job["promotion"]["promoted"]}
    assert sorted(move["job_id"] for move in moves) == sorted(promoted)
    holder = None
    for move in moves:
        job = promoted[move["job_id"]]
        assert move["from_version"] == (job["promotion"]["against"] or {}).get("version") == holder
        assert (move["to_version"], move["change"]) == (job["model"]["version"], job["promotion"]["change"])
        holder = move["to_version"]
    model = api.get(f"/v1/models/{name}").json()
    assert (model["aliases"], model["latest_version"]) == ({"champion": holder}, len(jobs))
    return [job["id"] in promoted for job in jobs]
