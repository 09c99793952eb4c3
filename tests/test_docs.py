"""The manual: its examples, its links, and that the reference lists every code, route and setting.

A page's fenced blocks run in order, as if from the root of a checkout while `wearout demo` serves. The fence says how:

    python            runs; the blocks of a page share their variables, and `print(x)  # 1.86` must print that figure
    sh                runs, and stops at the first command that fails
    json /v1/PATH     is posted there; a further word names the field that the block is the value of
    text              shows lines that the page's examples have printed
    json answer       shows a part of what the block before it answered, with numbers to within 1%
    sh not-run        installs, keeps serving, or needs a container engine
    csv, html, yaml   shows a file
"""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from service.settings import Settings, variable
from tests.support.processes import WEAROUT, Service, environment, eventually
from wearout.core.errors import ErrorCode, WarningCode
from wearout.core.limits import Limits

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(.*)\n((?s:.*?))^```", re.MULTILINE)
FIGURE = r"(?:-?\d+(?:\.\d+)?|True|False)"
PRINT_WITH_FIGURES = re.compile(rf"print\((.*)\)  # (\[?{FIGURE}.*)")
DEFAULT_URL = "http://127.0.0.1:8000"


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    """The words of each fence, and its text."""
    return [(words.split(), text) for words, text in FENCE.findall(page.read_text())]


def case(page):
    """A page with programs is slow, as each starts an interpreter or fits models. The README always runs."""
    has_programs = any(words in (["sh"], ["python"]) for words, _ in blocks(page))
    return pytest.param(page, marks=[pytest.mark.slow] if has_programs and page != README else [], id=name_of(page))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("docs"), "demo", workers=1).start()
    try:
        eventually(lambda: "Ctrl-C stops" in service.log_path.read_text(), 120)
        yield service
    finally:
        service.stop()


def assert_figures(shown, *values):
    """Each value rounds to its figure."""
    for figure, value in zip(re.findall(FIGURE, shown), np.hstack(values), strict=True):
        if figure in ("True", "False"):
            assert str(bool(value)) == figure
        else:
            assert value == pytest.approx(float(figure), abs=0.5 * 10 ** -len(figure.partition(".")[2]))


def run_python(code, variables):
    code = PRINT_WITH_FIGURES.sub(r'assert_figures("\2", \1)', code)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, variables)
    return output.getvalue()


def run_shell(commands, service, is_answer_shown):
    env = environment(url=service.url) | {"PATH": f"{Path(WEAROUT).parent}{os.pathsep}{os.environ['PATH']}"}
    if "curl " in commands and not shutil.which("curl"):
        pytest.skip("curl is not installed")
    if not is_answer_shown:  # one that is shown may be an error
        commands = commands.replace("curl ", "curl --fail-with-body ")
    ran = subprocess.run(["sh", "-ec", commands], env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def post(service, path, body):
    answer = service.post(path, json=body)
    assert answer.ok, answer.text
    if answer.status_code == 202:
        eventually(lambda: service.job(answer.json(), wait=10)["ended_at"], 120)
    if path.startswith("/v1/training-jobs"):
        assert service.job(answer.json())["status"] == "succeeded"
    if path == "/v1/data-previews":
        assert answer.json()["error"] is None
    return answer.text


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def assert_part_of(shown, real):
    if isinstance(shown, dict):
        for key, value in shown.items():
            assert_part_of(value, real[key])
    elif isinstance(shown, list):
        for value, other in zip(shown, real, strict=True):
            assert_part_of(value, other)
    elif isinstance(shown, str):
        assert real == shown
    else:
        assert real == pytest.approx(shown, rel=0.01)


@pytest.mark.parametrize("page", [case(page) for page in PAGES if blocks(page)])
def test_examples_run(demo, page, tmp_path, monkeypatch):
    for folder in ("examples", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    (tmp_path / "wearout-data").symlink_to(demo.data_dir)
    monkeypatch.chdir(tmp_path)
    variables, outputs = {"assert_figures": assert_figures}, []

    for (words, text), (next_words, _) in pairwise([*blocks(page), ([], "")]):
        text = text.replace(DEFAULT_URL, demo.url)
        match words:
            case ["python"]:
                outputs.append(run_python(text, variables))
            case ["sh"]:
                outputs.append(run_shell(text, demo, is_answer_shown=next_words == ["json", "answer"]))
            case ["json", "answer"]:
                assert_part_of(json.loads(text), json.loads(outputs[-1]))
            case ["json", path]:
                outputs.append(post(demo, path, json.loads(text)))
            case ["json", path, field]:
                outputs.append(post(demo, path, {field: json.loads(text)}))
            case ["text"]:
                printed = lines_of("\n".join(outputs))
                assert [line for line in lines_of(text) if line not in printed] == [], "\n".join(outputs)
            case ["sh", "not-run"] | ["csv" | "html" | "yaml"]:
                pass
            case _:
                pytest.fail(f"This block's fence does not say how to run it:\n{text}")


def links(page):
    """The file and the anchor of each link and picture within the project."""
    text = FENCE.sub("", page.read_text())
    found = re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', text)
    return [((page.parent / (target or page.name)).resolve(), anchor) for target, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", file.read_text()), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], file


def test_every_page_is_linked_to():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert [name_of(page) for page in PAGES if page not in linked and page != README] == []


def routes():
    paths = re.findall(r"^  (/\S*):$", (ROOT / "openapi.yaml").read_text(), re.MULTILINE)
    assert paths
    return [path.replace("/v1/models/{name}/versions/{version}/", "…/") for path in paths]


def settings():
    return [variable(each.name) for each in fields(Settings) + fields(Limits) if each.name != "limits"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        pytest.param("api.md", routes, id="routes"),
        pytest.param("api.md", lambda: get_args(ErrorCode), id="errors"),
        pytest.param("warnings.md", lambda: get_args(WarningCode), id="warnings"),
        pytest.param("settings.md", settings, id="settings"),
    ],
)
def test_the_reference_is_complete(page, names):
    rows = re.findall(r"^\|.*", (ROOT / "docs" / "reference" / page).read_text(), re.MULTILINE)
    listed = {code.split()[-1] for row in rows for code in re.findall(r"`([^`]+)`", row)}
    assert [name for name in names() if name not in listed] == []
