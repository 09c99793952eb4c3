"""openapi.yaml against the tools that consume it."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.api import MOTORETTE_SPEC
from tests.support.processes import sample

pytestmark = pytest.mark.slow

SPEC = Path(__file__).parents[2] / "openapi.yaml"
IMAGE_TYPES = "content_type_overrides: {image/png: application/octet-stream, image/svg+xml: text/plain}"
TOOLS = Path(sys.executable).parent


@pytest.mark.timeout(1500)
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_specification(start_service, tmp_path):
    service = start_service(workers=1)
    service.train("motorette", sample("motorettes"), alias="champion", **MOTORETTE_SPEC)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [TOOLS / "schemathesis", "run", SPEC, "--url", service.url, "--checks", checks, "--seed", "1"]
    bounds = ["--phases", "examples,coverage,fuzzing", "--max-examples", "25", "--generation-database", "none"]
    leniency = ["--suppress-health-check", "all", "--request-timeout", "90"]

    run = subprocess.run([*command, *bounds, *leniency], cwd=tmp_path, capture_output=True, text=True, timeout=1200)

    assert run.returncode == 0, run.stdout[-8000:]


def test_a_generated_client_trains_and_predicts(service, tmp_path, monkeypatch):
    (tmp_path / "config.yaml").write_text(f"post_hooks: []\n{IMAGE_TYPES}")
    command = [TOOLS / "openapi-python-client", "generate", "--path", SPEC, "--config", "config.yaml", "--meta", "none"]
    subprocess.run([*command, "--fail-on-warning"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    client = importlib.import_module("wearout_client").Client(service.url, httpx_args={"trust_env": False})
    models = importlib.import_module("wearout_client.models")

    def call(operation, **arguments):
        return importlib.import_module(f"wearout_client.api.{operation}").sync(client=client, **arguments)

    training = models.TrainingRequest(
        name="generated",
        data=[models.Record.from_dict(row) for row in sample("motorettes")],
        columns=models.Columns(time="hours", event="failed"),
        covariates=[models.Effect(column="temp_c", transform=models.EffectTransform.ARRHENIUS)],
    )
    job = call("training.create_training_job", body=training, wait=60)
    covariates = models.Covariates.from_dict({"temp_c": 130})
    answer = call(
        "predictions.create_prediction", body=models.PredictionRequest(model="generated", covariates=covariates)
    )

    assert (job.model.data.failures, answer.model.version) == (17, job.model.version)
    plain = service.predict("generated", covariates={"temp_c": 130}).json()
    assert answer.results[0].quantiles.lower == plain["results"][0]["quantiles"]["lower"]
    assert call("predictions.create_prediction", body=models.PredictionRequest(model="unknown")).code == "not_found"
