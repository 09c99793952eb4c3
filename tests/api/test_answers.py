import json

import numpy as np
import pytest

from service.api.answers import json_answer
from service.api.json_text import json_text
from service.api.routes import predictions
from tests.support.api import DATASHEET, refusal


def test_numpy_values_are_written_and_what_is_not_finite_is_null():
    table = np.array([[1.5, 2], [np.nan, 4], [np.inf, 6]])
    document = {"column": table[:, 0], "row": table[0], "one": np.array(2.0), "inf": -np.inf, "text": np.array(["a"])}

    assert json_answer(document).json == {
        "column": [1.5, None, None],
        "row": [1.5, 2],
        "one": 2,
        "inf": None,
        "text": ["a"],
    }


@pytest.mark.parametrize("length", [200, 201, 400, 1234])
def test_a_long_list_is_written_whole_and_in_pieces(length):
    document = {"none": [], "results": [{"id": number} for number in range(length)], 'a"b': [1], "last": None}

    assert json_answer(document).json == document
    assert max(piece.count(b'"id"') for piece in json_text(document)) < length


class LazyList:
    """Notes the length of each slice that is asked of it."""

    def __init__(self, entries):
        self.entries, self.sliced = entries, []

    def __len__(self):
        return len(self.entries)

    def __getitem__(self, rows):
        self.sliced.append(len(self.entries[rows]))
        return self.entries[rows]


@pytest.mark.parametrize(
    ("length", "entry_bytes", "most_at_once"), [(0, 1, 0), (1, 1, 1), (1234, 1, 200), (30, 100_000, 5), (3, 600_000, 1)]
)
def test_a_lazy_list_is_written_whole_from_slices_of_bounded_size(length, entry_bytes, most_at_once):
    entries = [{"id": number, "text": "x" * entry_bytes} for number in range(length)]
    lazy = LazyList(entries)

    assert json.loads(b"".join(json_text({"nested": {"results": lazy}}))) == {"nested": {"results": entries}}
    assert max(lazy.sliced) == most_at_once


@pytest.mark.parametrize(
    "path", ["/nothing", "/v1//models", "/v1/models/", "/v1/models/m/versions/0", "/v1/models/m/versions/" + "9" * 5000]
)
def test_an_unknown_route_is_a_problem(lone_api, path):
    assert refusal(lone_api().get(path)) == refusal(lone_api().delete(path)) == (404, "not_found")


def test_a_wrong_method_is_a_problem_that_lists_the_right_ones(lone_api):
    answer = lone_api().get("/v1/predictions")

    assert refusal(answer) == (405, "invalid_request")
    assert "POST" in answer.headers["Allow"]


def test_a_bug_is_logged_and_not_shown(lone_api, monkeypatch, caplog):
    monkeypatch.setattr(predictions, "predict", lambda *_: {}["a secret"])

    answer = lone_api().post("/v1/predictions", json={"model": DATASHEET})

    assert refusal(answer) == (500, "internal_error")
    assert "a secret" in caplog.text
    assert "a secret" not in answer.text


def test_a_request_id_is_kept_if_it_is_plain_and_else_made(lone_api):
    api = lone_api()

    assert api.get("/nothing", headers={"X-Request-ID": "erp-17"}).headers["X-Request-ID"] == "erp-17"
    made = {api.get("/healthz", headers={"X-Request-ID": '"<b>'}).headers["X-Request-ID"] for _ in range(2)}
    assert len(made) == 2
    assert all(each.isalnum() for each in made)
