"""From a log of work orders to a replacement age, and the spares that it takes. Needs a running service.

The records of the seals in 30 pumps are simulated.
"""

from pathlib import Path

from client import bounded, post, reference, train

DATA = Path(__file__).parent / "data"
COSTS = {"planned_cost": 300, "failure_cost": 2400}
YEAR, PRESENT_POLICY = 365, 540  # days


def main() -> None:
    version = train(
        DATA / "pump_orders.csv",
        units=DATA / "pumps.csv",
        name="example-seal",
        layout="events",
        as_of="2024-12-31",
        columns={"unit": "pump", "date": "date", "event": "type", "start_date": "installed", "end_date": "retired"},
        event_values={"failed": ["CM"], "survived": ["PM"], "ignored": ["INSP"]},
    )
    model, data = reference(version), version["data"]
    print(f"{data['conversion']['orders']} orders made {data['units']} lives, of which {data['failures']} failed")
    print(f"Shape {bounded(version['parameters']['shape'], '.2f')}")

    plan = post("/v1/maintenance/replacement", json={"model": model, **COSTS})
    print(f"Best age to replace: {bounded(plan['optimal_age'], '.0f')} days; saving {bounded(plan['saving'], '.0%')}")

    request = {"model": model, "units": "survivors", "horizons": [YEAR], "replace": True, "service_level": 0.95}
    print("\nreplace at  failures (95%)   planned  spares")
    for age in (PRESENT_POLICY, round(plan["optimal_age"]["estimate"])):
        forecast = post("/v1/maintenance/forecast", json=request | {"replace_at": age})
        failures, planned = bounded(forecast["failures"], ".3g", 0), forecast["planned"]["estimate"][0]
        print(f"{age:5} days  {failures:16} {planned:7.1f}  {forecast['spares'][0]:6}")


if __name__ == "__main__":
    main()
