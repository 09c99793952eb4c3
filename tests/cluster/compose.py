"""deploy/compose.yaml without containers: its commands and settings, run as processes on loopback.

Needs `redis-server` and PostgreSQL's server programs, and the driver `psycopg2-binary`.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import requests
import yaml

from tests.support.processes import free_port

SERVICES = yaml.safe_load((Path(__file__).parents[2] / "deploy/compose.yaml").read_text())["services"]
SECRETS = {"REDIS_PASSWORD": "for-redis", "POSTGRES_PASSWORD": "for-postgres", "WEAROUT_API_KEYS": "admin:for-tests"}


class Replica(requests.Session):
    def __init__(self, port):
        super().__init__()
        self.url, self.trust_env = f"http://127.0.0.1:{port}", False
        self.headers["Authorization"] = "Bearer for-tests"

    def request(self, method, path, **options):
        return super().request(method, self.url + path, timeout=90, **options)


class Cluster:
    """With an `image`, the services that use the image run in it, with their volumes under `root`."""

    def __init__(self, root, image=None):
        self.root, self.image, self.processes, self.replicas = root, image, {}, []
        self.ports = {name: free_port() for name in ("redis", "mlflow", "postgres")}

    def start(self, replicas=2):
        self.start_postgres()
        self._start_service("redis", "redis", "--port", str(self.ports["redis"]), "--bind", "127.0.0.1")
        self.migrate()
        self.start_mlflow()
        for number in range(1, replicas + 1):
            port = free_port()
            self._start_service("api", f"api-{number}", WEAROUT_PORT=str(port))
            self._start_service("worker", f"worker-{number}")
            self.replicas.append(Replica(port))
        for replica in self.replicas:
            self.await_health(replica, "/readyz")
        self.until(lambda: f"wearout_workers {replicas}.0" in self.replicas[0].get("/metrics").text)

    def migrate(self):
        self._start_service("migrate", "migrate")
        assert self.processes.pop("migrate").wait() == 0, self.log("migrate")

    def start_mlflow(self):
        self._start_service("mlflow", "mlflow")
        self.await_health(Replica(self.ports["mlflow"]), "/health")

    @property
    def database_url(self):
        return self._on_loopback(SERVICES["mlflow"]["environment"]["MLFLOW_BACKEND_STORE_URI"])

    def stop(self):
        for name, process in reversed(self.processes.items()):
            process.send_signal(signal.SIGINT if name == "postgres" else signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

    def log(self, name):
        return (self.root / f"{name}.log").read_text()

    def until(self, condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            for name, process in self.processes.items():
                assert process.poll() is None, f"{name} ended:\n{self.log(name)[-3000:]}"
            assert time.monotonic() < deadline, {name: self.log(name)[-1000:] for name in self.processes}
            time.sleep(0.1)

    def await_health(self, server, path):
        def answers():
            with contextlib.suppress(requests.ConnectionError):
                return server.get(path).ok

        self.until(answers)

    def _on_loopback(self, text):
        text = re.sub(r"\$\{(\w+)[^}]*\}", lambda found: SECRETS[found[1]], text)
        text = re.sub(r"\b(redis|mlflow|postgres):\d{4}", lambda found: f"127.0.0.1:{self.ports[found[1]]}", text)
        text = text.replace("--port=5000", f"--port={self.ports['mlflow']}").replace("0.0.0.0", "127.0.0.1")
        return text if self.image else text.replace("=/data/", f"={self.root}/mlflow/")

    def _start_service(self, service, name, *arguments, **settings):
        command = [self._on_loopback(part) for part in SERVICES[service]["command"]]
        stated = {key: self._on_loopback(value) for key, value in SERVICES[service]["environment"].items()}
        if self.image and SERVICES[service]["image"].startswith("wearout:"):
            volumes = [volume.split(":")[-1] for volume in SERVICES[service]["volumes"]]
            self.start_in_image(name, [*command, *arguments], volumes, stated | settings)
        else:
            self._spawn(name, [*command, *arguments], self._outside_image(name) | stated | settings)

    def start_in_image(self, name, command, volumes, settings):
        (self.root / name).mkdir(exist_ok=True)
        self._spawn(name, self.image.contained(command, self.root / name, volumes), self.image.environment() | settings)

    def _outside_image(self, name):
        home = self.root / name
        home.mkdir(exist_ok=True)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return {"PATH": path, "HOME": str(home), "TMPDIR": str(home), "OPENBLAS_NUM_THREADS": "1"}

    def start_postgres(self):
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        assert found, "Install PostgreSQL's server."
        programs, home, port = Path(found).resolve().parent, self.root / "postgres", str(self.ports["postgres"])
        home.mkdir()
        (home / "password").write_text(SECRETS["POSTGRES_PASSWORD"])
        user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if user:
            for path in (home, home / "password"):
                shutil.chown(path, user)
        create = [programs / "initdb", "-D", "db", "-U", "mlflow", "--pwfile=password", "-A", "scram-sha-256", "-N"]
        subprocess.run([*create, "-E", "UTF8", "--locale=C"], cwd=home, user=user, check=True)
        self._spawn("postgres", [programs / "postgres", "-D", "db", "-h", "127.0.0.1", "-p", port, "-k", ""], {}, user)
        create = [programs / "createdb", "-h", "127.0.0.1", "-p", port, "-U", "mlflow", "mlflow"]
        self.until(lambda: subprocess.call(create, env={"PGPASSWORD": SECRETS["POSTGRES_PASSWORD"]}) == 0)

    def _spawn(self, name, command, environment, user=None):
        home = self.root / name
        with (self.root / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                command, cwd=home, env=environment, user=user, stdout=log, stderr=log, start_new_session=True
            )


@contextlib.contextmanager
def new_cluster(image=None):
    """A cluster in which nothing runs yet. Whatever is started is stopped at the end."""
    # Not under pytest's own directory, which PostgreSQL's user could not enter.
    with tempfile.TemporaryDirectory(prefix="wearout-cluster-") as root:
        Path(root).chmod(0o755)
        cluster = Cluster(Path(root), image)
        try:
            yield cluster
        finally:
            cluster.stop()
