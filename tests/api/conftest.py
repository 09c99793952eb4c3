import pytest

from service.app import create_app
from service.settings import Settings
from tests.support.api import MOTORETTE_SPEC
from tests.support.openapi import CheckedClient
from tests.support.processes import sample


@pytest.fixture
def lone_api(tmp_path):
    """Makes a client of an app whose Redis is down. Models defined inline need no server."""

    def make(**settings):
        servers = {"redis_url": f"unix://{tmp_path}/none.sock", "tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"}
        app = create_app(Settings(**servers | settings))
        app.test_client_class = CheckedClient
        return app.test_client()

    return make


@pytest.fixture(scope="session")
def motorette(service):
    """The version that the examples of openapi.yaml ask about."""
    return service.train("motorette", sample("motorettes"), alias="champion", **MOTORETTE_SPEC)
