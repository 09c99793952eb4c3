"""What earlier releases stored must open, and answer as it did. See tests/support/make_format_sample.py."""

import json

import numpy as np
import pytest

from tests.support.make_format_sample import FOLDER
from tests.support.processes import wearout


def figures(results):
    return {
        (output, part): np.array(value, dtype=float)
        for output in ("survival", "mttf", "quantiles")
        for part, value in results[0][output].items()
    }


def corrected(sample, answer):
    """The first release gave a step curve no risk before its first failure. Here ten units were at risk."""
    expected = figures(answer["results"])
    if (sample, answer["query"]["model"]) == ("1", "kaplan_meier"):
        expected["survival", "lower"][:3] = 0.025 ** (1 / 10)
        expected["quantiles", "lower"][0] = 0  # B10
    return expected


@pytest.mark.parametrize("archive", sorted(FOLDER.glob("*.zip")), ids=lambda path: path.stem)
def test_a_stored_sample_opens(archive, start_service, tmp_path):
    expected = json.loads(archive.with_suffix(".json").read_text())
    wearout("restore", archive, data_dir=tmp_path).check_returncode()
    service = start_service(data_dir=tmp_path)

    for answer in expected["answers"]:
        found = figures(service.predict(**answer["query"]).json()["results"])
        for key, value in corrected(archive.stem, answer).items():
            np.testing.assert_allclose(found[key], value, rtol=1e-6, err_msg=f"{key} of {answer['query']}")
    for answer in expected["answers"]:
        name = answer["query"]["model"]
        has_table = service.get(f"/v1/models/{name}/versions/1").json()["data"] is not None
        assert service.get(f"/v1/models/{name}/versions/1/data").ok == has_table
    (move,) = service.get("/v1/models/weibull/aliases/champion/history").json()["items"]
    assert (move["to_version"], move["reason"]) == (1, "training" if int(archive.stem) >= 3 else "external")
    assert service.job({"id": expected["queued"]}, wait=60)["model"]["aliases"] == ["champion"]
