"""A real `mlflow server` on SQLite, which also serves the artifacts."""

import sys
from contextlib import contextmanager

import requests

from tests.faults.harm import frozen, kill
from tests.support.processes import Process, eventually, free_port


class Mlflow(Process):
    def __init__(self, folder):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        quiet = ["env", "MLFLOW_DISABLE_TELEMETRY=true", "MLFLOW_MODEL_CATALOG_URI="]
        server = ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false", sys.executable, "-m", "mlflow", "server"]
        options = ["--port", str(port), "--workers", "1", "--backend-store-uri", "sqlite:///mlflow.db"]
        super().__init__(folder, quiet + server + options)

    def start(self):
        super().start()
        eventually(lambda: requests.get(f"{self.url}/health", timeout=60).ok, 180)
        return self

    def end(self):
        kill(self.family())
        self.process.wait()

    @contextmanager
    def down(self):
        self.end()
        try:
            yield
        finally:
            self.start()

    def hanging(self):
        return frozen(self.family())
