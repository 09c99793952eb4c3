"""From a Nevada chart to next year's warranty returns. Needs a running service.

The shipments and returns are simulated.
"""

from pathlib import Path

from client import bounded, post, reference, train

CHART = Path(__file__).parent / "data" / "returns.csv"
WARRANTY, MONTHS = 12, [3, 6, 12]
MONTHLY_SHIPMENT = 1000


def main() -> None:
    columns = {"start_date": "Shipped in", "count": "Units"}
    version = train(CHART, name="example-returns", layout="warranty", columns=columns)
    data, shape = version["data"], version["parameters"]["shape"]
    print(f"{data['failures']} of {data['units']:,} units came back; shape {bounded(shape, '.2f')}")
    print(f"Age of a return after k months: {data['conversion']['age_of_return']}")

    request = {"model": reference(version), "units": "survivors", "horizons": MONTHS, "age_limit": WARRANTY}
    shipments = [{"count": MONTHLY_SHIPMENT, "start": month + 0.5} for month in range(12)]  # on average, mid-month
    in_field = post("/v1/maintenance/forecast", json=request)
    with_new = post("/v1/maintenance/forecast", json=request | {"add_units": shipments})
    print("\nmonths  shipped so far (95%)  with new shipments")
    for at, months in enumerate(MONTHS):
        print(f"{months:6}  {bounded(in_field['failures'], '.0f', at):21} {bounded(with_new['failures'], '.0f', at)}")


if __name__ == "__main__":
    main()
