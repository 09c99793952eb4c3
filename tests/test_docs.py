"""The manual's examples, run against the service. A JSON block is run if its fence names a route."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.api import MOTORETTE_SPEC
from tests.support.processes import WEAROUT, Service, environment, sample

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language} *(.*)\n((?s:.*?))^```", page.read_text(), re.MULTILINE)


def name_of(page):
    return page.name


@pytest.fixture(scope="module")
def documented(tmp_path_factory):
    """A service with the models that the manual names."""
    service = Service(tmp_path_factory.mktemp("docs"), workers=1).start()
    motorettes = sample("motorettes")
    service.train("motorette", motorettes, alias="champion", **MOTORETTE_SPEC)
    pumps = [{"time": row["hours"], "event": row["failed"], "load": row["temp_c"] / 40} for row in motorettes]
    service.train("pump", pumps, alias="champion", covariates=["load"], time_unit="hours")
    for name in ("pump-on-test", "pump-in-field", "valve-on-test"):
        service.train(name)
    yield service
    service.stop()


@pytest.mark.parametrize("page", [page for page in PAGES if "```json /v1" in page.read_text()], ids=name_of)
def test_requests_are_answered(documented, page):
    for route, body in blocks(page, "json"):
        if route:
            path, *field = route.split()  # a second word names the field that the block is the value of
            answer = documented.post(path, json={field[0]: json.loads(body)} if field else json.loads(body))
            assert answer.ok, answer.text


def run(service, command):
    env = environment(url=service.url) | {"PATH": f"{Path(WEAROUT).parent}{os.pathsep}{os.environ['PATH']}"}
    command = command.replace("http://127.0.0.1:8000", service.url).replace("curl ", "curl --fail-with-body ")
    ran = subprocess.run(["sh", "-ec", command], cwd=ROOT, env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")


@needs_curl
@pytest.mark.parametrize("name", ["reference/api.md", "cli.md", "predictions.md", "maintenance.md"])
def test_commands_run(documented, name):
    clients = ("curl", "wearout train tests/", "wearout predict", "wearout forecast")
    clients += ("wearout evaluate insulation", "wearout models", "wearout alias set insulation")
    commands = [command for _, command in blocks(ROOT / "docs" / name, "sh") if command.startswith(clients)]
    assert commands
    assert all(run(documented, command) for command in commands)


@needs_curl
def test_the_readme_shows_the_real_answer(documented):
    (command,) = (command for _, command in blocks(PAGES[0], "sh") if command.startswith("curl"))
    ((_, shown),) = blocks(PAGES[0], "json")

    def assert_part_of(shown, real):
        if isinstance(shown, dict):
            for key, value in shown.items():
                assert_part_of(value, real[key])
        elif isinstance(shown, list):
            for value, other in zip(shown, real, strict=True):
                assert_part_of(value, other)
        elif isinstance(shown, str):
            assert real.startswith(shown.removesuffix(" …"))
        else:
            assert real == pytest.approx(shown, rel=0.01)

    assert_part_of(json.loads(shown), json.loads(run(documented, command)))


@pytest.mark.slow
def test_the_python_page_runs(documented, tmp_path, monkeypatch, capsys):
    for folder in ("tests", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    code = "".join(code for _, code in blocks(ROOT / "docs" / "python.md", "python"))

    exec(code.replace("http://127.0.0.1:8000", documented.url), {})

    (refusal,) = re.findall(r"# (invalid_data .*)", code)
    assert refusal in capsys.readouterr().out


@pytest.mark.parametrize(("name", "mention"), [("reference/operations.md", "mttf")])
def test_python_runs(documented, name, mention):
    ((_, code),) = blocks(ROOT / "docs" / name, "python")
    code = code.replace("wearout-data", str(documented.data_dir))
    assert mention in run(
        documented, f"MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI= python - <<'END'\n{code}END"
    )


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / (target or page.name)
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
