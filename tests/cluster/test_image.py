"""The installed service, as the image's user, with only the declared volumes to write to."""

import json
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.cluster.compose import SECRETS, Replica, new_cluster
from tests.cluster.image import Image, can_be_run, instructions
from tests.support import workbooks
from tests.support.api import MOTORETTE_SPEC, form
from tests.support.processes import free_port, sample

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test waits for the installation

MOTORETTES = [["hours", "failed", "temp_c"], *([r["hours"], r["failed"], r["temp_c"]] for r in sample("motorettes"))]
COMPLAINTS = ("Read-only file system", "Permission denied", "not a writable", "Traceback")


@pytest.fixture(scope="module")
def image():
    if not can_be_run():
        pytest.skip("Needs root, bubblewrap and the right to make a mount namespace.")
    # Not under /tmp, which a volume hides.
    with tempfile.TemporaryDirectory(prefix="wearout-image-", dir="/var/tmp") as folder:
        image = Image(Path(folder))
        image.build()
        yield image


def use_what_needs_files(api):
    """Workbooks, an upload too large to hold in memory, plots, pages and metrics."""
    for kind in ("xlsx", "xls", "ods"):
        upload = form(getattr(workbooks, kind)(MOTORETTES), MOTORETTE_SPEC | {"name": "motorette"}, f"lives.{kind}")
        job = api.post("/v1/training-jobs?wait=60", **upload).json()
        assert job["status"] == "succeeded", job
    large = "time\n" + "1234.56789\n2345.67891\n" * 250_000
    job = api.post("/v1/training-jobs?wait=60", **form(large, {"name": "large", "family": "exponential"})).json()
    assert job["status"] == "succeeded", job

    query = {"model": "motorette", "covariates": {"temp_c": 130}, "quantiles": [0.1]}
    (result,) = api.post("/v1/predictions", json=query).json()["results"]
    assert result["quantiles"]["estimate"] == pytest.approx([22797], abs=1)
    version = "/v1/models/motorette/versions/1"
    of_version = [f"{version}/{part}" for part in ("report", "data", "plots/probability.png", "plots/hazard.svg")]
    for path in ("/", "/docs", "/openapi.json", "/metrics", *of_version):
        assert api.get(path).ok, path
    assert api.delete("/v1/models/motorette/versions/2").ok


def assert_no_complaint(cluster):
    for log in cluster.root.glob("*.log"):
        assert not any(complaint in log.read_text() for complaint in COMPLAINTS), log.read_text()


def test_the_user_can_write_to_the_volumes_alone(image, tmp_path):
    script = f"id -u; for path in / /data /tmp /usr {image.prefix}; do touch $path/x && echo $path; done"

    ran = subprocess.run(image.contained(["sh", "-c", script], tmp_path, ["/tmp"]), capture_output=True, text=True)

    assert ran.stdout.split() == ["10001", "/tmp"], ran.stderr


def test_the_default_command_serves_and_passes_its_health_check(image):
    port = free_port()
    settings = {"WEAROUT_PORT": str(port), "WEAROUT_API_KEYS": SECRETS["WEAROUT_API_KEYS"]}
    health_check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    backup = ["wearout", "backup", "/data/backup.zip"]

    with new_cluster(image) as cluster:
        cluster.start_in_image("serve", json.loads(instructions("CMD")[0]), ["/tmp", "/data"], settings)
        cluster.await_health(Replica(port), "/readyz")

        use_what_needs_files(Replica(port))
        for command in (health_check, backup):
            contained = image.contained(command, cluster.root / "serve", ["/tmp", "/data"])
            subprocess.run(contained, env=image.environment() | settings, check=True)
        assert_no_complaint(cluster)


def test_the_services_of_compose_work_with_their_volumes(image):
    with new_cluster(image) as cluster:
        cluster.start(replicas=1)

        use_what_needs_files(cluster.replicas[0])
        assert list((cluster.root / "mlflow/data/artifacts").rglob("MLmodel"))
        assert_no_complaint(cluster)
