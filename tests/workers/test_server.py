"""The checks of a Redis server and of its URL."""

import pytest

from tests.support.processes import free_port, wearout
from workers.server import UnfitRedis, check_server, connect

WITHOUT_BLMOVE = ("--rename-command", "BLMOVE", "")  # as before Redis 6.2
WITHOUT_INFO = ("--rename-command", "INFO", "", "--rename-command", "CONFIG", "")
EVICTING = ("--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")


@pytest.fixture(scope="module")
def redis_url(start_redis):
    return start_redis()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("?ssl=false", "'ssl'.*rediss://"),
        ("?ssl_cert_reqs=none", "'ssl_cert_reqs'.*rediss://"),
        ("?colour=red", "'colour'"),
        ("?socket_timeout=soon", "'socket_timeout'"),
        ("?socket_timeout=-1", "option in the URL"),
        ("?encoding=klingon", "klingon"),
        ("?decode_responses=true", "'decode_responses'"),
        ("?protocol=9", "options"),
        ("/99", "no database"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(redis_url, ending, cause):
    with pytest.raises(UnfitRedis, match=cause):
        check_server(redis_url + ending)


@pytest.mark.parametrize("url", ["127.0.0.1:1", "redis://:secret/x@127.0.0.1:1", "redis://:secret@127.0.0.1:1?ssl=0"])
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(UnfitRedis) as caught:
        connect(url)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("ending", ["", "/3?socket_timeout=9&client_name=wearout", "?protocol=2"])
def test_a_fit_server_passes_in_silence(redis_url, ending, caplog):
    check_server(redis_url + ending)
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (WITHOUT_BLMOVE, "6.2 or later"),
        (WITHOUT_BLMOVE + WITHOUT_INFO, "6.2 or later"),
        (EVICTING, "allkeys-lru.*noeviction"),
        (("--cluster-enabled", "yes", "--cluster-port", str(free_port())), "cluster mode"),
    ],
    ids=["old", "old and managed", "evicting", "cluster"],
)
def test_a_server_that_would_stall_or_lose_jobs_is_refused(start_redis, options, cause):
    with pytest.raises(UnfitRedis, match=cause):
        check_server(start_redis(*options))


@pytest.mark.parametrize(
    "options",
    [WITHOUT_INFO, ("--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru"), EVICTING[2:]],
    ids=["managed", "volatile", "no limit"],
)
def test_a_server_that_may_evict_gets_a_warning(start_redis, options, caplog):
    check_server(start_redis(*options))
    assert "noeviction" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "options", "ending"),
    [
        ("serve", WITHOUT_BLMOVE, ""),
        ("api", EVICTING, ""),
        ("worker", WITHOUT_BLMOVE, ""),
        ("worker", (), "?ssl=false"),
    ],
)
def test_each_command_stops_with_one_line(start_redis, tmp_path, role, options, ending):
    servers = {"redis_url": start_redis(*options) + ending, "tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"}
    result = wearout(role, port=0, data_dir=tmp_path, **servers)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("Error: WEAROUT_REDIS_URL: ")
    assert "Traceback" not in result.stderr
