import pytest
from mlflow import MlflowClient
from prometheus_client.parser import text_string_to_metric_families

from tests.support.api import DATASHEET, refusal


def samples(text):
    families = text_string_to_metric_families(text)
    return {(each.name, *sorted(each.labels.values())): each.value for family in families for each in family.samples}


def test_metrics_count_requests_jobs_and_cache_hits(service):
    before = samples(service.get("/metrics").text)

    service.train("counted")
    for _ in range(3):
        service.predict("counted")
    service.request("BREW", "/no/such/route")

    after = samples(service.get("/metrics").text)
    gained = {key: value - before.get(key, 0) for key, value in after.items()}
    assert gained["wearout_http_requests_total", "/v1/predictions", "200", "POST"] == 3
    assert gained["wearout_http_request_duration_seconds_count", "/v1/predictions", "POST"] == 3
    assert gained["wearout_http_requests_total", "404", "other", "other"] == 1
    assert gained["wearout_model_cache_lookups_total", "hit"] == 2
    assert gained["wearout_jobs_total", "succeeded"] >= 1
    assert after["wearout_workers",] >= 1


def test_with_redis_down_all_but_readiness_answers(lone_api):
    api = lone_api()

    assert refusal(api.get("/readyz")) == (503, "unavailable")
    assert api.get("/healthz").status_code == 200
    assert api.post("/v1/predictions", json={"model": DATASHEET}).status_code == 200
    assert samples(api.get("/metrics").text)["wearout_queue_up",] == 0


@pytest.mark.slow
def test_a_deleted_experiment_fails_readiness_and_jobs_with_its_cause(start_service):
    service = start_service(workers=1)
    other = MlflowClient(f"sqlite:///{service.data_dir}/mlflow.db")
    experiment = other.get_experiment_by_name("wearout").experiment_id

    other.delete_experiment(experiment)
    ready, job = service.get("/readyz"), service.submit("pump", wait=20)
    assert (ready.status_code, job["status"]) == (503, "failed")
    assert "was deleted" in ready.json()["detail"] and "was deleted" in job["error"]["detail"]

    other.restore_experiment(experiment)
    assert service.get("/readyz").ok and service.train("pump")["version"] == 1
