"""Three nights of a program that checks a model against new records and retrains it. Needs a running service.

The fleet is simulated: 400 pumps, installed through 2023, with Weibull lives of shape 2 and scale 900 days.
"""

import os

import numpy as np
import pandas as pd
from client import URL, bounded

import wearout

NAME = "example-nightly"
ALIAS = f"/v1/models/{NAME}/aliases/champion"
PROMOTE = {"alias": "champion", "max_change": 0.25, "forbid": ["few_failures"]}

service = wearout.Client(URL, os.environ.get("WEAROUT_API_KEY"))


def export(night: str) -> pd.DataFrame:
    """The maintenance system's records on that night."""
    random = np.random.default_rng(1)
    installed = pd.Timestamp("2023-01-01") + pd.to_timedelta(random.integers(0, 365, 400), "D")
    failed = installed + pd.to_timedelta(np.ceil(900 * random.weibull(2, 400)), "D")
    return pd.DataFrame({"start_date": installed, "end_date": failed.where(failed <= night)})


def check(records: pd.DataFrame, night: str, since: str) -> None:
    """Hold the champion against what has happened since it was trained."""
    found = service.model(f"{NAME}@champion").evaluate(records, as_of=night, since=since)
    print(f"{night}  {found['observed']:.0f} failures since {since}, {found['expected']:.1f} expected", end="")
    print(f"; ratio {bounded(found['ratio'], '.2f')}; drift: {found['drift']}")


def retrain(records: pd.DataFrame, night: str) -> None:
    version = service.train(NAME, records, as_of=night, promote=PROMOTE).summary
    promotion = version["promotion"]
    change = "" if promotion["change"] is None else f", change {promotion['change']:.2f}"
    outcome = "promoted" if promotion["promoted"] else ", ".join(reason["code"] for reason in promotion["reasons"])
    print(f"{night}  version {version['version']}{change}: {outcome}")


def main() -> None:
    retrain(export("2024-09-30"), "2024-09-30")

    records = export("2024-12-31")
    check(records, "2024-12-31", since="2024-09-30")
    retrain(records, "2024-12-31")

    retrain(export("2025-01-01").dropna(), "2025-01-01")  # a faulty export, without the pumps that still run

    last = service.call("GET", f"{ALIAS}/history")["items"][0]
    rollback = {"version": last["from_version"], "expected_version": last["to_version"], "note": "A drill"}
    service.call("PUT", ALIAS, json=rollback)
    print("\nHistory of champion:")
    for move in service.call("GET", f"{ALIAS}/history")["items"]:
        print(
            f"  {move['from_version'] or '-'} to {move['to_version']}  {move['reason']} {move['note'] or ''}".rstrip()
        )


if __name__ == "__main__":
    main()
