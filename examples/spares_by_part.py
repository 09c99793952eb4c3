"""From an export of 40 part numbers to a list of spares for each. Needs a running service.

The records are simulated.
"""

from pathlib import Path

from client import bounded, post, reference, train

EXPORT = Path(__file__).parent / "data" / "parts_export.csv"
NEXT_YEAR = 6000  # hours of running
SHOWN = 4  # parts at each end of the list


def main() -> None:
    version = train(
        EXPORT, name="example-parts", by="part", time_unit="hours", columns={"time": "hours", "event": "status"}
    )
    data = version["data"]
    print(f"{version['levels']['count']} parts, {data['units']} lives, {data['failures']} failures")

    request = {
        "model": reference(version),
        "units": "survivors",
        "horizons": [NEXT_YEAR],
        "replace": True,
        "service_level": 0.95,
    }
    forecast = post("/v1/maintenance/forecast", json=request)
    parts = sorted(forecast["levels"], key=lambda part: -part["failures"]["estimate"][0])
    print("\npart      in service  failures (95%)  spares")
    for part in parts[:SHOWN] + parts[-SHOWN:]:
        failures = bounded(part["failures"], ".2g", 0)
        print(f"{part['level']:9} {part['units']:10}  {failures:15} {part['spares'][0]:6}")

    print(f"\nAll parts: {bounded(forecast['failures'], '.0f', 0)} failures")
    print(f"Spares to order: {sum(part['spares'][0] for part in parts)}")


if __name__ == "__main__":
    main()
