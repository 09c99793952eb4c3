"""Jobs that race for one alias, and workers that are killed while they promote."""

import signal
import time

import pytest

from tests.faults.harm import frozen, kill, reach, versions
from tests.support.backend import writes_held
from tests.support.processes import eventually
from tests.support.promotion import RIVAL_MEANS, assert_consistent, ended, submit_promotion

pytestmark = pytest.mark.slow


def champion(service, name):
    return service.get(f"/v1/models/{name}").json()["aliases"]["champion"]


def halt_once_registered(service, name, means):
    """The model's jobs. All but the first have registered, and wait for Redis, which is left frozen."""
    jobs = [ended(service, submit_promotion(service, name, 100))]
    with writes_held(service.data_dir):
        jobs += [submit_promotion(service, name, mean) for mean in means]
        for job in jobs[1:]:
            reach(service, job, "registering")
        kill(service.pids("valkey"), signal.SIGSTOP)
    eventually(lambda: len(versions(service, name)) == len(jobs))
    return jobs


def let_judge(service, jobs):
    """Redis answers until the jobs have most likely passed, and MLflow takes no move until it is frozen again."""
    with writes_held(service.data_dir):
        kill(service.pids("valkey"), signal.SIGCONT)
        for job in jobs:
            reach(service, job, "promoting")
        time.sleep(0.5)
        kill(service.pids("valkey"), signal.SIGSTOP)


def test_of_two_jobs_that_both_passed_the_second_is_judged_against_the_first(victim):
    jobs = halt_once_registered(victim, "raced", RIVAL_MEANS)
    with frozen(victim.pids("valkey")):
        let_judge(victim, jobs[1:])
    assert sorted(assert_consistent(victim, "raced", jobs)) == [False, True, True]


def test_a_worker_killed_between_registering_and_promoting(victim):
    jobs = halt_once_registered(victim, "unpromoted", [110])
    with frozen(victim.pids("valkey")):
        assert champion(victim, "unpromoted") == 1
        (horse,) = victim.pids(jobs[1]["id"])
        kill([victim.family()[horse][0]])
        eventually(lambda: horse not in victim.family())
    assert assert_consistent(victim, "unpromoted", jobs) == [True, True]
    assert victim.job(jobs[1])["attempts"] == 2


def test_a_job_killed_after_its_move_reports_it_and_does_not_undo_a_rollback(victim):
    def has_moved():
        let_judge(victim, jobs[1:])
        time.sleep(1)
        return champion(victim, "unreported") == 2

    jobs = halt_once_registered(victim, "unreported", [125])
    with frozen(victim.pids("valkey")):
        eventually(has_moved)
        kill(victim.pids(jobs[1]["id"]))
        assert victim.put("/v1/models/unreported/aliases/champion", json={"version": 1}).ok

    job = ended(victim, jobs[1])
    assert (job["attempts"], job["promotion"]["promoted"], job["promotion"]["against"]["version"]) == (2, True, 1)
    assert job["promotion"]["change"] == pytest.approx(0.2)
    moves = victim.get("/v1/models/unreported/aliases/champion/history").json()["items"]
    assert [move["to_version"] for move in moves] == [1, 2, 1]
