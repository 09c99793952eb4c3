"""A pump station as a stored system: its reliability, its weak point, and what a higher load would cost.

Start `wearout serve`, then: python examples/pump_station.py
"""

from typing import Any

import numpy as np
from client import post

STATION = {
    "components": {
        "pump_a": {"model": "station-pump@champion", "age": 3000},
        "pump_b": {"model": "station-pump@champion", "age": 500},
        "pump_c": {"model": "station-pump@champion"},
        "seal": {"model": "station-seal@champion"},
        "mains": {"model": {"family": "exponential", "parameters": {"mttf": 3}, "time_unit": "years"}},
        "diesel": {"model": {"family": "weibull", "parameters": {"shape": 1.3, "scale": 6000}, "time_unit": "hours"}},
    },
    "structure": {
        "series": [
            {"standby": {"of": ["mains", "diesel"], "switch_reliability": 0.95}},
            {"k_of_n": {"k": 2, "of": ["pump_a", "pump_b", "pump_c"]}},
            {"copies": 4, "of": "seal"},
        ]
    },
}


def field_records() -> dict[str, dict[str, Any]]:
    """Simulated: 40 pumps at various loads, and 30 seals, each watched until a set age."""
    random = np.random.default_rng(5)
    loads = random.uniform(2, 8, 40)
    pumps, seals = 20_000 * np.exp(-0.1 * loads) * random.weibull(2.5, 40), random.lognormal(9.4, 0.7, 30)

    def watched(lives: np.ndarray, until: float) -> dict[str, Any]:
        return {"time": np.minimum(lives, until).tolist(), "event": (lives <= until).astype(int).tolist()}

    return {
        "station-pump": {"data": watched(pumps, 14_000) | {"load": loads.tolist()}, "covariates": ["load"]},
        "station-seal": {"data": watched(seals, 16_000), "family": "lognormal"},
    }


def main() -> None:
    for name, request in field_records().items():
        post("/v1/training-jobs?wait=60", json={"name": name, "alias": "champion", "time_unit": "hours"} | request)
    post("/v1/models/pump-station/versions", json={"definition": STATION})

    query = {"system": "pump-station", "grid": {"load": [4, 6, 9]}, "time_unit": "hours", "confidence": 0.9}
    outputs = ["survival", "mttf", "importance", "cut_sets", "equivalent_weibull"]
    results = post("/v1/systems/reliability", json=query | {"times": [4000], "outputs": outputs})["results"]

    print("load  survival at 4000 h      MTTF in hours        warnings")
    for result in results:
        survival = "{estimate[0]:.3f} ({lower[0]:.3f} to {upper[0]:.3f})".format(**result["survival"])
        mttf = "{estimate:.0f} ({lower:.0f} to {upper:.0f})".format(**result["mttf"])
        warned = ", ".join(f"{each.get('component', 'system')} {each['code']}" for each in result["warnings"][:1])
        print(f"{result['covariates']['load']:4}  {survival}  {mttf}  {warned}".rstrip())

    usual = results[0]
    criticality = {name: each["criticality"][0] for name, each in usual["importance"].items()}
    ranked = sorted(criticality, key=criticality.__getitem__, reverse=True)
    print("\nMost critical at 4000 h:", ", ".join(f"{name} {criticality[name]:.2f}" for name in ranked))
    print("Cut sets:", "; ".join(" + ".join(cut) for cut in usual["cut_sets"]))
    print(
        "Nearest Weibull: shape {shape:.2f}, scale {scale:.0f} h, within {max_error:.3f}".format(
            **usual["equivalent_weibull"]
        )
    )


if __name__ == "__main__":
    main()
