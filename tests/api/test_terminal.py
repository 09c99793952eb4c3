"""The command line's proposals of roles, its flags in messages, and `models`, `show` and `alias`."""

import json
import shlex

import click
import pytest
from click.testing import CliRunner
from marshmallow import fields

from service.api.routes.training_jobs import TrainingRequest
from service.cli import main
from service.cli.flags import Field, in_flags
from service.cli.predict import predict
from service.cli.train import train
from tests.support.processes import SAMPLES

LIVES = "100,1\n250,1\n400,0\n520,1\n730,0\n"  # three failures in 2,000 hours


@pytest.fixture
def run(service):
    return lambda *arguments: CliRunner().invoke(main, [*map(str, arguments)], env={"WEAROUT_URL": service.url})


def test_evident_roles_are_used_and_named_as_flags(run, service):
    result = run("train", SAMPLES / "motorettes.csv", "--name", "evident")

    assert result.exit_code == 0, result.output
    assert "--time hours --event failed --time-unit hours" in result.stderr
    assert "Not used: temp_c" in result.stderr
    version = service.get("/v1/models/evident/versions/1").json()
    assert (version["data"]["failures"], version["time_unit"]) == (17, "hours")


def test_a_doubt_stops_with_a_command_that_works(run, service, tmp_path):
    (tmp_path / "doubted.csv").write_text(f"Age (h),status\n{LIVES}")

    stopped = run("train", tmp_path / "doubted.csv", "--family", "exponential", "--json")

    assert (stopped.exit_code, stopped.stdout) == (1, "")
    assert service.get("/v1/models/doubted").status_code == 404
    assert "--event-value" in stopped.stderr
    version = json.loads(run(*shlex.split(stopped.stderr.splitlines()[-1])[1:]).stdout)
    assert version["parameters"]["mttf"]["estimate"] == pytest.approx(2000 / 3)


def test_nested_fields_have_flags(run, tmp_path):
    (tmp_path / "nested.csv").write_text(f"time,status\n{LIVES}x,y\n")
    flags = ["--column", "event=", "--format", "last_row=6", "--fixed", "shape=1", "--json"]

    version = json.loads(run("train", tmp_path / "nested.csv", *flags).stdout)

    assert version["parameters"]["scale"]["estimate"] == pytest.approx(2000 / 5)


def test_every_field_and_choice_of_a_training_request_has_a_flag():
    flags = {flag.field: flag for flag in train.params if isinstance(flag, Field)}
    for name, field in TrainingRequest().fields.items():
        name = field.data_key or name
        if name not in flags and isinstance(field, fields.Nested):
            assert {f"{name}.{inner}" for inner in field.schema.fields} <= flags.keys()
        elif name not in ("data", "units"):  # the files
            choices = next((check.choices for check in field.validators if hasattr(check, "choices")), ())
            assert set(flags[name].values) == set(choices), name


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Name it in columns.event, or set columns.event to null.", 'Name it in --event, or set --column event="".'),
        ("Name it in columns.count.", "Name it in --column count=COLUMN."),
        ("Set format.first_row to 3.", "Set --format first_row=3."),
        ("Set format.encoding to confirm it.", "Set --format encoding=VALUE to confirm it."),
        ("Set resolution to 12, and rounding to up.", "Set --resolution to 12, and --rounding to up."),
        ("Use family cox, or damage: none, with `by`.", "Use --family cox, or --damage none, with --by."),
        ("The unit's 'as_of' is after as_of.", "The unit's 'as_of' is after --as-of."),
        ("This family counts units by name.", "This family counts units by name."),
        ("/times/0: Must be at least 0.", "--times: Must be at least 0."),
        ("/profile/0/until: Must be at least 0.", "/profile/0/until in --spec: Must be at least 0."),
    ],
)
def test_messages_name_flags(message, reworded):
    with click.Context(predict):
        assert in_flags(message) == reworded


def test_errors_and_warnings_of_the_service_name_flags(run, tmp_path):
    (tmp_path / "qty.csv").write_text("time,event,qty\n210,1,1\n340,1,1\n400,0,120\n520,1,2\n800,0,260\n")

    assert "count=COLUMN" in run("train", tmp_path / "qty.csv", "--preview").stdout
    assert "Error: --fixed shape: Must" in run("train", tmp_path / "qty.csv", "--fixed", "shape=x").stderr


def test_models_and_versions_are_listed_and_shown(run, service, motorette):
    version = service.get("/v1/models/motorette/versions/1").json()

    assert ["motorette", "1", "champion=1", "weibull"] in [row.split()[:4] for row in run("models").stdout.splitlines()]
    assert json.loads(run("models", "--search", "no-such", "--json").stdout) == {"items": []}
    assert json.loads(run("models", "motorette", "--json").stdout)["items"][0]["version"] == 1
    assert "17" in run("models", "motorette").stdout
    assert json.loads(run("show", "motorette@champion", "--json").stdout) == version
    assert "40 units, 17 failures" in run("show", "motorette/1").stdout
    assert "Its aliases are: champion" in run("show", "motorette@other").stderr


def test_an_alias_is_moved_only_from_the_expected_version_and_keeps_its_history(run, service):
    for scale in (900, 950):
        definition = {"family": "weibull", "parameters": {"shape": 2, "scale": scale}}
        service.post("/v1/models/relabelled/versions", json={"definition": definition})

    assert run("alias", "set", "relabelled", "live", 1, "--expected-version", "none").exit_code == 0
    assert "(conflict)" in run("alias", "set", "relabelled", "live", 2, "--expected-version", "none").stderr
    assert run("alias", "set", "relabelled", "live", 2, "--expected-version", 1, "--note", "retested").exit_code == 0
    assert json.loads(run("alias", "list", "relabelled", "--json").stdout) == {"live": 2}
    assert "relabelled/2 @live: weibull" in run("show", "relabelled@live").stdout
    assert run("alias", "delete", "relabelled", "../versions/1").exit_code == 1
    assert run("alias", "delete", "relabelled", "live").exit_code == 0

    moves = json.loads(run("alias", "history", "relabelled", "live", "--json").stdout)["items"]
    assert [(move["from_version"], move["to_version"]) for move in moves] == [(2, None), (1, 2), (None, 1)]
    assert "retested" in run("alias", "history", "relabelled", "live").stdout
