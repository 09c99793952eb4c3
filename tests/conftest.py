import pytest

from tests.support.openapi import CheckedService


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `wearout serve` for the whole run. Give your models names of their own."""
    running = CheckedService(tmp_path_factory.mktemp("service")).start()
    yield running
    running.stop()


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts a service for this test alone, with settings such as `job_timeout=1`."""
    started = []

    def start(**settings):
        started.append(CheckedService(tmp_path_factory.mktemp("service"), **settings))
        return started[-1].start("/healthz" if settings.get("workers") == 0 else "/readyz")

    yield start
    for running in started:
        running.stop()
