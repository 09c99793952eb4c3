"""What Compose and Kubernetes must say, beyond their schemas."""

from pathlib import Path

import pytest
import sqlalchemy
import yaml

from tests.cluster.compose import SERVICES, Replica, new_cluster

KUBERNETES = Path(__file__).parents[2] / "deploy/kubernetes"


def pod(name):
    workload = next(yaml.safe_load_all((KUBERNETES / f"{name}.yaml").read_text()))
    return workload["spec"]["template"]["spec"]


def test_compose_builds_the_image_once_and_never_pulls_it():
    ours = [service for service in SERVICES.values() if service["image"].startswith("wearout:")]

    assert sum("build" in service for service in ours) == 1
    assert {(service["image"], service["pull_policy"]) for service in ours} == {(ours[0]["image"], "never")}


def test_redis_refuses_writes_before_its_container_runs_out_of_memory():
    (container,) = pod("redis")["containers"]
    limits = SERVICES["redis"]["mem_limit"].removesuffix("g"), container["resources"]["limits"]["memory"].rstrip("Gi")

    for (_, *words), gigabytes in zip((SERVICES["redis"]["command"], container["command"]), limits, strict=True):
        options = dict(zip(words[::2], words[1::2], strict=True))
        assert options["--maxmemory-policy"] == "noeviction"
        assert 0 < int(options["--maxmemory"].removesuffix("gb")) <= 0.75 * int(gigabytes)


def test_the_database_is_migrated_by_the_servers_image_before_the_server_starts():
    (migrate,), (server,) = pod("mlflow")["initContainers"], pod("mlflow")["containers"]

    assert migrate["command"] == ["mlflow", "db", "upgrade", "$(MLFLOW_BACKEND_STORE_URI)"]
    assert migrate["image"] == server["image"]
    assert all(setting in server["env"] for setting in migrate["env"])
    assert SERVICES["mlflow"]["depends_on"]["migrate"] == {"condition": "service_completed_successfully"}


@pytest.mark.slow
def test_mlflow_starts_on_an_older_database_once_it_is_migrated():
    import registry  # noqa: F401  (turns off MLflow's telemetry)

    # isort: split
    from alembic import command
    from mlflow.store.db import utils as schema

    with new_cluster() as cluster:
        cluster.start_postgres()
        engine = sqlalchemy.create_engine(cluster.database_url, poolclass=sqlalchemy.NullPool)
        schema.InitialBase.metadata.create_all(engine)
        command.upgrade(schema._get_alembic_config(cluster.database_url), "867495a8f9d4")  # a revision of MLflow 2
        with engine.begin() as connection:
            connection.execute(sqlalchemy.text("INSERT INTO registered_models (name) VALUES ('from-before')"))

        cluster.migrate()
        cluster.migrate()  # as at every later start
        cluster.start_mlflow()

        found = Replica(cluster.ports["mlflow"]).get("/api/2.0/mlflow/registered-models/get?name=from-before")
        assert found.json()["registered_model"]["name"] == "from-before"
