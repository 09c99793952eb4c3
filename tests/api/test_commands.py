"""`wearout train`, `predict` and `demo`, and the HTTP client behind them."""

import gzip
import json
import math
import shlex
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from service.cli import main
from tests.support.fits import codes
from tests.support.processes import SAMPLES, Service, eventually, free_port
from wearout import Refusal
from wearout.library.client import Client

MOTORETTES = [str(SAMPLES / "motorettes.csv"), "--time", "hours", "--event", "failed", "-c", "arrhenius(temp_c)"]


@pytest.fixture
def run(service):
    return lambda *arguments: CliRunner().invoke(main, [*map(str, arguments)], env={"WEAROUT_URL": service.url})


def test_train_shows_the_file_and_the_fit(run, service):
    result = run("train", *MOTORETTES, "--tag", "part=a=b", "--spec", '{"tags": {"site": "x"}, "time_unit": "hours"}')

    assert result.exit_code == 0, result.output
    assert "17 failed, 23 still working" in result.stdout
    assert "Registered motorettes/1: weibull, times in hours" in result.stdout
    assert "0.8379" in result.stdout  # R: survreg(Surv(time, status) ~ I(11604.5 / (temp + 273.15)), imotor)
    assert service.get("/v1/models/motorettes").json()["tags"] == {"site": "x", "part": "a=b"}


def test_train_prints_json_alone_if_asked(run, service):
    result = run("train", SAMPLES / "generator_fans.csv", "--column", "time=hours", "--event", "failed", "--json")

    assert json.loads(result.stdout) == service.get("/v1/models/generator_fans/versions/1").json()


def test_a_preview_registers_nothing(run, service):
    assert run("train", *MOTORETTES, "--name", "previewed", "--preview").exit_code == 0
    assert service.get("/v1/models/previewed").status_code == 404


@pytest.mark.parametrize(("cells", "cause"), [("5\n[/b]\x1b[2J\n7", "Row 3"), ("5\n5\n5", "no_finite_estimate")])
def test_a_file_that_cannot_be_fitted_ends_in_one_message(run, tmp_path, cells, cause):
    (tmp_path / "bad.csv").write_text(f"time\n{cells}")

    result = run("train", tmp_path / "bad.csv")

    assert result.exit_code == 1
    assert result.stderr.count("Error: ") == 1
    assert cause in result.stderr
    assert "\x1b" not in result.output


def test_predict_prints_a_table_or_the_answer_itself(run, service, motorette):
    question = ["predict", "motorette@champion", "-c", "temp_c=130", "-t", "1,20000", "--bounds", "wald"]
    answer = service.predict("motorette@champion", covariates={"temp_c": 130}, times=[1, 20000], bounds="wald").json()

    rows = [line.split() for line in run(*question).stdout.splitlines()]

    b10 = [f"{answer['results'][0]['quantiles'][part][0]:,.0f}" for part in ("estimate", "lower", "upper")]
    assert ["B10", "life", *b10] in rows
    assert next(row for row in rows if row[:3] == ["survival", "at", "1"])[3].startswith("0.9999")  # never a plain 1
    assert ["Warning", "(covariate_extrapolation):"] in [row[:2] for row in rows]
    assert json.loads(run(*question, "--json").stdout) == answer


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nothing"], "not_found"),
        (["motorette"], "temp_c"),
        (["motorette", "-c", "temp_c"], "NAME=VALUE"),
        (["motorette", "-t", "10,000"], "10000"),
        (["motorette", "--age", "nan"], "finite"),
        (["motorette", "--url", "nowhere"], "nowhere"),
    ],
)
def test_predict_names_the_cause_of_an_error(run, motorette, arguments, cause):
    result = run("predict", *arguments)

    assert result.exit_code != 0
    assert (result.stdout, cause in result.stderr) == ("", True)


def test_the_client_raises_the_refusal_that_the_service_sent(service, motorette):
    with pytest.raises(Refusal) as raised:
        Client(service.url).call("POST", "/v1/predictions", json={"model": "motorette", "confidence": 95})

    assert (raised.value.code, raised.value.errors[0]["pointer"]) == ("invalid_request", "/confidence")


def test_a_service_that_is_not_running_is_named_with_a_way_out(run):
    url = f"http://127.0.0.1:{free_port()}"

    result = run("predict", "motorette", "--url", url)

    assert result.exit_code == 1
    assert result.stderr == f"Error: No service answers at {url}. Run `wearout serve`, or set --url.\n"


def test_a_key_that_fits_no_header_is_refused_without_being_shown(run, monkeypatch):
    monkeypatch.setenv("WEAROUT_API_KEY", "two\nlines")

    assert run("predict", "motorette").stderr == "Error: WEAROUT_API_KEY must be ASCII, on one line.\n"


def test_the_client_loads_nothing_heavy_and_nothing_of_the_service():
    code = "import sys, wearout.library.client; print(*sys.modules)"

    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()

    assert "requests" in loaded
    assert not {"click", "flask", "matplotlib", "mlflow", "scipy", "service"} & set(loaded)


@pytest.mark.slow
def test_the_demo_trains_once_prints_a_request_that_works_and_keeps_serving(tmp_path):
    demo, key = (
        Service(tmp_path, "demo", api_keys="read:reader-key,admin:admin-key", rate_limit=2, workers=1),
        "reader-key",
    )
    for start in (1, 2):
        demo.start()
        try:
            eventually(lambda start=start: demo.log_path.read_text().count("Ctrl-C") == start, 120)
            output, headers = demo.log_path.read_text(), {"Authorization": f"Bearer {key}"}
            curl = shlex.split(next(line for line in output.splitlines() if "curl" in line))
            answer = demo.post("/v1/predictions", json=json.loads(curl[-1]), headers=headers).json()
            assert demo.get("/v1/models/motorette", headers=headers).json()["latest_version"] == 1
        finally:
            assert demo.stop(signal.SIGINT) == 0

    assert f"{answer['results'][0]['mttf']['estimate']:,.0f}" in output
    assert "admin-key" not in output


def test_train_sends_a_packed_file_with_its_reading_options(run, tmp_path):
    rows = b"time,state,count\n10,K1,3\n10,K0,7\n"
    (tmp_path / "found.csv.gz").write_bytes(gzip.compress(rows))
    spec = {"event_values": {"failed_before": ["K1"], "survived": ["K0"]}, "format": {"type": "csv"}}

    options = ["--event", "state", "--family", "exponential", "--spec", json.dumps(spec), "--json"]
    version = json.loads(run("train", tmp_path / "found.csv.gz", *options).stdout)

    assert version["name"] == "found"
    assert version["parameters"]["mttf"]["estimate"] == pytest.approx(-10 / math.log(0.7))


def test_a_warning_about_the_reading_reaches_every_answer(run, service, tmp_path):
    (tmp_path / "unused.csv").write_text("time,event,qty\n210,1,1\n340,1,1\n400,0,120\n520,1,2\n800,0,260\n")
    model = {"model": "unused@latest"}
    system = {"components": {"part": model}, "structure": "part"}
    questions = {
        "/v1/predictions": model,
        "/v1/comparisons": {"baseline": model, "candidate": model},
        "/v1/systems/reliability": {"system": system},
        "/v1/maintenance/replacement": model | {"planned_cost": 1, "failure_cost": 9},
        "/v1/maintenance/forecast": model | {"units": [{}], "horizons": [100]},
        "/v1/simulations": model | {"units": 3},
    }

    for command in (
        ["train", tmp_path / "unused.csv", "--preview"],
        ["train", tmp_path / "unused.csv"],
        ["predict", "unused"],
    ):
        assert run(*command).stdout.count("Warning (unused_column)") == 1
    for route, body in questions.items():
        assert "unused_column" in codes(service.post(route, json=body).json()), route
    assert "A column that may matter was not used" in service.get("/v1/models/unused/versions/1/report").text


def test_an_export_goes_from_its_file_to_the_right_b10(run, service, tmp_path):
    # Units inspected once each. With two ages, the Weibull passes through both fractions found failed.
    export = "Wheel inspections\n\nTime;Count;Event\n1000;5;Left\n1000;95;Right\n4000;30;Left\n4000;20;Right\n"
    (tmp_path / "wheels.csv").write_text(export)
    early, late = -math.log(1 - 5 / 100), -math.log(1 - 30 / 50)
    shape = math.log(late / early) / math.log(4)

    result = run("train", tmp_path / "wheels.csv")

    assert result.exit_code == 0, result.output
    (answer,) = service.predict("wheels/1", quantiles=[0.1]).json()["results"]
    assert answer["quantiles"]["estimate"] == pytest.approx([1000 * (-math.log(0.9) / early) ** (1 / shape)])


def test_an_unused_count_is_warned_of_in_the_preview_the_version_and_its_answers(run, service, tmp_path):
    (tmp_path / "fans.csv").write_text("time,event,qty\n210,1,1\n340,1,1\n400,0,120\n520,1,2\n800,0,260\n")

    assert "unused_column" in run("train", tmp_path / "fans.csv", "--preview").output
    assert "unused_column" in codes(json.loads(run("train", tmp_path / "fans.csv", "--json").stdout))
    assert "unused_column" in codes(service.predict("fans/1", times=[300]).json()["results"][0])


def test_rounded_ages_are_warned_of_until_the_resolution_is_given(run, service, tmp_path):
    # 30 of 100 fail in the first year, and 21 of the other 70 in the second: a constant hazard.
    (tmp_path / "yearly.csv").write_text("time,event,count\n12,1,30\n24,1,21\n24,0,49\n")
    train = ["train", tmp_path / "yearly.csv", "--family", "exponential"]

    for command in ([*train, "--preview"], train, ["predict", "yearly"]):
        assert run(*command).stdout.count("Warning (coarse_times)") == 1
    version = json.loads(run(*train, "--resolution", "12", "--rounding", "up", "--json").stdout)
    table = service.get("/v1/models/yearly/versions/2/data").json()["data"]
    again = service.train("yearly", table, family="exponential", resolution=12, rounding="up")

    assert version["parameters"]["mttf"]["estimate"] == pytest.approx(-12 / math.log(0.7))
    assert "coarse_times" not in codes(version)
    assert again["data"] == version["data"]
