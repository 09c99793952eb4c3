import json
import logging

import pytest

from service.logs import JsonFormatter
from service.settings import Settings, SetupError, variable


def test_a_flag_beats_a_variable_which_beats_the_default():
    environ = {"WEAROUT_PORT": "1", "WEAROUT_WORKERS": "7", "WEAROUT_MAX_ROWS": "5", "WEAROUT_ALLOWED_HOSTS": "a, b"}
    settings = Settings.load(environ | {"WEAROUT_HOST": "", "MLFLOW_TRACKING_URI": "http://m"}, port=2, workers=None)
    assert (settings.port, settings.workers, settings.host) == (2, 7, "127.0.0.1")
    assert (settings.limits.max_rows, settings.allowed_hosts, settings.tracking_uri) == (5, ("a", "b"), "http://m")


@pytest.mark.parametrize(
    ("name", "text"),
    [("port", "70000"), ("workers", "1.5"), ("max_rows", "0"), ("job_timeout", "nan"), ("log_level", "loud")],
)
def test_a_bad_value_is_refused_by_name(name, text):
    with pytest.raises(SetupError, match=variable(name)):
        Settings.load({variable(name): text})


def test_secrets_stay_out_of_the_log():
    settings = Settings(api_keys="admin:secret", redis_url="redis://:secret@cache:6379")
    record = logging.makeLogRecord({"msg": repr(settings), "cause": f"cannot reach {settings.redis_url}"})
    line = JsonFormatter().format(record)
    assert "secret" not in line
    assert json.loads(line)["cause"] == "cannot reach redis://:***@cache:6379"
