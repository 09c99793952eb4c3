"""2,000 jobs while the API, the workers, their fits and Redis are killed at random: none may be lost or doubled.

python -m benchmarks.soak [JOBS]
"""

import sys
import time
from tempfile import TemporaryDirectory

from tests.faults.soak import soak
from tests.support.processes import Service


def main(count: int = 2000) -> None:
    with TemporaryDirectory(prefix="wearout-soak-") as folder:
        service = Service(folder, log_level="warning").start()
        began = time.monotonic()
        try:
            outcome = soak(service, count)
        finally:
            service.stop()
    kills = ", ".join(f"{part} {times}" for part, times in sorted(outcome.kills.items()))
    print(f"{count} jobs in {time.monotonic() - began:.0f} s. Kills: {kills}.")
    print(f"Jobs: {outcome.lost} lost, {outcome.doubled} doubled, {outcome.retried} tried more than once.")
    print(f"Predictions: {outcome.wrong} wrong of {outcome.answers}.")
    sys.exit(bool(outcome.lost or outcome.doubled or outcome.wrong))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
