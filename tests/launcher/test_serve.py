import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from tests.support.backend import slow_job
from tests.support.processes import Process, Service, eventually, free_port, wearout


def test_help_loads_no_heavy_library():
    code = "import sys; from service.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "serve" in words
    assert not {"mlflow", "scipy", "pandas"} & set(words)


def test_a_data_directory_in_use_is_refused(service):
    result = wearout("serve", "--data-dir", service.data_dir, "--port", free_port())
    assert result.returncode == 1
    assert "Another wearout" in result.stderr


def test_a_port_in_use_is_refused(service, tmp_path):
    result = wearout("serve", "--data-dir", tmp_path, "--port", service.settings["port"])
    assert result.returncode == 1
    assert "in use" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("role", ["api", "worker"])
def test_a_single_role_needs_its_servers(role):
    result = wearout(role)
    assert result.returncode == 1
    assert "WEAROUT_REDIS_URL" in result.stderr


def test_ctrl_c_leaves_nothing_behind_and_the_directory_opens_elsewhere(start_service, tmp_path):
    first = start_service()
    job = first.submit("pump", wait=60, alias="champion")
    answer = first.predict("pump@champion").json()

    assert first.stop(signal.SIGINT) == 0
    assert first.family() == {}
    assert {path.name for path in first.folder.iterdir()} == {"data", "output.log"}
    assert all(json.loads(line)["level"] == "info" for line in first.log_path.read_text().splitlines())

    moved = tmp_path / "a place #2 with spaces, ünïcode and a name too long for a socket" / "data"
    shutil.move(first.data_dir, moved)
    second = start_service(data_dir=moved, job_timeout=0.01)
    assert second.job(job) == job
    assert second.predict("pump@champion").json() == answer

    late = second.submit("late", wait=60, **slow_job())
    assert (late["status"], late["error"]["code"], late["attempts"]) == ("failed", "timeout", 1)


@pytest.mark.slow
def test_port_zero_picks_one_and_logs_it(tmp_path):
    service = Service(tmp_path, port=0, api_processes=2)
    Process.start(service)
    try:
        service.url = eventually(lambda: [line["url"] for line in service.logs() if "url" in line], 90)[0]
        assert service.train("pump")["version"] == 1
    finally:
        service.stop()


def test_a_signal_that_comes_again_at_once_still_stops_everything(start_service):
    service = start_service()
    for _ in range(50):
        service.process.send_signal(signal.SIGTERM)
        time.sleep(0.0005)

    assert service.process.wait(40) == 0
    assert not service.family()


def test_a_signal_that_falls_inside_a_finalizer_still_stops_everything(tmp_path):
    code = """
import os, signal
from service.launcher.serve import serve
from service.settings import Settings

class Signalled:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

serve(Settings.load(os.environ), on_ready=lambda settings: Signalled())
"""
    served = Process(tmp_path, [sys.executable, "-c", code], port=free_port(), data_dir=tmp_path / "data").start()
    try:
        assert served.process.wait(120) == 0
        assert "Exception ignored" in served.log_path.read_text()
        assert not served.family()
    finally:
        served.process.kill()


@pytest.mark.slow
def test_a_second_ctrl_c_does_not_wait_for_a_worker(start_service):
    service = start_service(drain_seconds=600)
    os.kill(eventually(lambda: service.pids(": worker"))[0], signal.SIGSTOP)
    service.process.send_signal(signal.SIGINT)
    eventually(lambda: not service.pids(": api"), 60)
    time.sleep(0.5)

    assert service.process.poll() is None
    assert service.stop(signal.SIGINT) == 0
    assert not service.family()
