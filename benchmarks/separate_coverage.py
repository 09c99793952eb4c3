"""How often the 90% interval of a forecast's total misses, over many parts that are each fitted alone.

python -m benchmarks.separate_coverage [--samples 100] [--designs WORD ...]

Lives are Weibull, of shape 2 and a scale that differs by part. Each part's test stops at a fixed age. The fleets have
30 units of each part that could be fitted, at the ages of `FLEETS`.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

import wearout
from wearout.core.types import Floats

SHAPE, FLEET, FUTURES = 2.0, 30, 2000
# The age and the horizon, as shares of the age at which the test stopped.
FLEETS = {"New units": (0.0, 0.5), "Within the data": (0.55, 0.4), "Beyond the data": (1.0, 0.3)}
STOP = 1000.0


class Design(NamedTuple):
    parts: int
    units: int  # of each part
    failures: float  # that the median part expects

    @property
    def name(self) -> str:
        return f"{self.parts} parts, {self.failures} failures of {self.units} each"


DESIGNS = (Design(30, 32, 8), Design(5, 32, 8), Design(30, 100, 4))


def misses(design: Design, random: np.random.Generator) -> Floats:
    """[fleets, 2]: the chances that the count falls below the interval, and above it."""
    typical = STOP / (-np.log1p(-design.failures / design.units)) ** (1 / SHAPE)
    scales = typical * random.lognormal(0, 0.1, design.parts)
    part = np.arange(design.parts).repeat(design.units)
    life = scales[part] * random.weibull(SHAPE, len(part))
    table = pd.DataFrame({"part": part, "time": np.minimum(life, STOP), "event": life <= STOP})
    model = wearout.fit(table, by="part", pooling="none")
    fitted = model.levels.query("error.isna()").index.astype(int).tolist()

    chances = []
    for age, horizon in STOP * np.array([*FLEETS.values()]):
        fleet = pd.DataFrame({"part": fitted, "age": age, "count": FLEET})
        interval = model.forecast(fleet, horizons=[horizon], confidence=0.9).failures
        risks = -np.expm1((age**SHAPE - (age + horizon) ** SHAPE) / scales[fitted] ** SHAPE)
        counts = random.binomial(FLEET, risks, (FUTURES, len(fitted))).sum(axis=1)
        chances.append([np.mean(counts < interval.lower[0]), np.mean(counts > interval.upper[0])])
    return np.array(chances)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--designs", nargs="+", default=[""], help="only those whose name holds one of these")
    options = parser.parse_args()
    print("| Design |", " | ".join(FLEETS), "|\n|---|" + "---|" * len(FLEETS))
    for design in DESIGNS:
        if any(word in design.name for word in options.designs):
            random = np.random.default_rng(list(design))
            shares = 100 * np.mean([misses(design, random) for _ in range(options.samples)], axis=0)
            print(f"| {design.name} |", " | ".join(f"{low:.1f} / {high:.1f}" for low, high in shares), "|", flush=True)


if __name__ == "__main__":
    main()
