"""200 jobs under prediction load, while processes are killed at random."""

import pytest

from tests.faults.soak import soak

pytestmark = pytest.mark.slow


def test_every_job_makes_one_version_and_no_answer_is_wrong(start_service):
    outcome = soak(start_service(), 200)
    assert (outcome.lost, outcome.doubled, outcome.wrong) == (0, 0, 0)
    assert outcome.kills.total() >= 5
    assert outcome.answers >= 200 + 100  # one for each version at the end, and the rest under the kills
