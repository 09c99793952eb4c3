"""A preview says what training would."""

import pytest

EXACT = {"time": [3, 5, 8, 4, 9], "event": [1, 1, 1, 0, 0], "lot": [*"aaabb"], "entry": [0, 1, 0, 0, 0]}
UNFAILED = {"time": [3, 5], "event": [0, 0]}


@pytest.mark.parametrize(
    ("request_", "code", "status"),
    [
        ({"family": "cox", "data": {"lower": [0, 1, 2], "upper": [1, 3, 4]}}, "unsupported", 422),
        ({"covariates": [{"column": "lot", "reference": "z"}]}, "unknown_level", 422),
        ({"covariates": [{"column": "lot", "levels": ["a"]}]}, "unknown_level", 422),
        ({"method": "rank_regression"}, "unsupported", 422),
        ({"data": EXACT | {"lot": [*"aaaaa"]}, "validate": {"leave_out": "lot"}}, "invalid_request", 422),
        ({"data": {"time": [0, 4, 7]}}, "invalid_data", 422),
        # These are accepted, and the job fails.
        ({"data": UNFAILED}, "no_finite_estimate", 200),
        ({"data": UNFAILED, "family": "kaplan_meier"}, "no_finite_estimate", 200),
        ({"data": {"time": [7, 7]}}, "no_finite_estimate", 200),
        ({"data": {"time": [7, 9], "event": [1, 0]}, "method": "rank_regression"}, "no_finite_estimate", 200),
        ({"covariates": ["lot"], "family": "auto"}, "no_finite_estimate", 200),
        ({"covariates": ["lot"], "family": "cox", "penalty": "none"}, "no_finite_estimate", 200),
    ],
)
def test_its_error_is_the_problem_that_training_gives(service, request_, code, status):
    body = {"name": "refused", "data": EXACT} | request_

    preview = service.post("/v1/data-previews", json=body)
    training = service.post("/v1/training-jobs", params={"wait": 60}, json=body)

    error = preview.json()["error"]
    assert (preview.status_code, training.status_code) == (200, status)
    assert (error["code"], error["status"]) == (code, 422)
    assert error == (training.json()["error"] if training.ok else training.json())


@pytest.mark.parametrize(
    "request_",
    [
        {"data": EXACT, "family": "cox", "covariates": ["lot"]},
        {"data": UNFAILED, "fixed": {"shape": 2}},
        {"data": {"time": [7, 7]}, "family": "auto"},
        {"data": {"time": [0, 4, 7]}, "family": "exponential"},
        {"data": {"time": [0, 4, 7]}, "resolution": 1, "rounding": "down"},
        {"data": {"time": [0, 4, 7]}, "resolution": 1, "rounding": "down", "family": "kaplan_meier"},
    ],
)
def test_it_has_no_error_where_training_succeeds(service, request_):
    preview = service.post("/v1/data-previews", json=request_).json()
    job = service.post("/v1/training-jobs", params={"wait": 60}, json={"name": "accepted"} | request_).json()

    assert preview["error"] is None
    assert preview["data"] == job["model"]["data"]
