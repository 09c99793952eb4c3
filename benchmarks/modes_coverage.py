"""How often 90% bounds miss with competing failure modes, and how often a forecast's 90% interval holds the count.

python -m benchmarks.modes_coverage [--samples 1000] [--only WORD]

A part fails by `seal`, a Weibull of shape 1, or by `wear`, one of shape 3. The truth is found by SciPy's quadrature.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from wearout.core.fields import load
from wearout.core.types import Floats, Json
from wearout.life.model import LifeModel
from wearout.models.training import Training, train
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery

MODES = ("seal", "wear")
SHAPES = np.array([1.0, 3.0])
WEAR_SCALE = 1000.0
LOAD_EFFECTS = np.array([-0.2, -0.5])  # on each mode's log scale; the questions are about a load of 0
AGE = 700.0
QUANTITIES = ("S(700)", "B10", "Seal by 700", "Wear by 700", "B10 without seal")
FLEET_AGES, FLEET_COUNT, HORIZON = np.array([0.0, 200, 400]), 100, 400.0
FUTURES = 2000  # of the fleet, against which each forecast is judged


class Design(NamedTuple):
    name: str
    units: int
    family: str = "weibull"
    seal_scale: float = 2000.0
    stop: float = 1000.0
    with_load: bool = False
    inspected_every: float | None = None
    seals: int = 1  # like modes that share the seal's hazard; the questions are about the first

    @property
    def scales(self) -> Floats:
        return np.array([self.seal_scale, WEAR_SCALE])


DESIGNS = (
    Design("Weibull, 30 failures", 39),
    Design("Weibull, 30 failures, 4 of them by seal", 45, seal_scale=10_000),
    Design("Weibull, 40 failures in 5 modes", 48, seal_scale=1200, seals=4),
    Design("Weibull, 30 failures of 95 units", 95, stop=500),
    Design("Weibull, 600 failures", 770),
    Design("Weibull with a load, 45 failures", 60, with_load=True),
    Design("Weibull, 60 failures found at 3 inspections", 77, inspected_every=1000 / 3),
    Design("Kaplan-Meier, 45 failures", 58, "kaplan_meier"),
    Design("Cox with a load, 60 failures", 80, "cox", with_load=True),
)


def lives(random: np.random.Generator, scales: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """The age at failure and the number of the mode, of units that have reached `ages`. `scales` is [units, modes]."""
    cum_hazards = (ages[:, None] / scales) ** SHAPES + random.exponential(size=(len(ages), len(MODES)))
    by_mode = scales * cum_hazards ** (1 / SHAPES)
    return by_mode.min(axis=1), by_mode.argmin(axis=1)


def fitted(design: Design, random: np.random.Generator) -> LifeModel:
    loads = np.linspace(-1, 1, design.units) * design.with_load
    life, mode = lives(random, design.scales * np.exp(np.outer(loads, LOAD_EFFECTS)), np.zeros(design.units))
    failed = life <= design.stop
    names = np.array([f"seal {number}" if number else "seal" for number in range(design.seals)])
    table: Json = {"mode": np.where(mode, "wear", random.choice(names, design.units)), "load": loads}
    if step := design.inspected_every:
        lower = np.where(failed, np.floor(life / step) * step, design.stop)
        table |= {"lower": lower, "upper": np.where(failed, lower + step, np.nan)}
    else:
        table |= {"time": np.minimum(life, design.stop), "event": failed}
    covariates = ["load"] if design.with_load else []
    training = Training.of({"family": design.family, "covariates": covariates, "columns": {"mode": "mode"}})
    return train(training.read(table), training).model


def truth(design: Design) -> Floats:
    """The `QUANTITIES`."""

    def survival(time: float) -> float:
        return np.exp(-((time / design.scales) ** SHAPES).sum())

    def density(mode: int) -> Callable[[float], float]:
        shape, scale = SHAPES[mode], design.scales[mode]
        return lambda time: shape / scale * (time / scale) ** (shape - 1) * survival(time)

    b10 = brentq(lambda time: survival(time) - 0.9, 1, 1e4)
    seal, wear = (quad(density(mode), 0, AGE)[0] for mode in range(len(MODES)))
    return np.array([survival(AGE), b10, seal / design.seals, wear, WEAR_SCALE * (-np.log(0.9)) ** (1 / SHAPES[1])])


def bounds(model: LifeModel) -> Floats:
    """[2, quantities]. A mode that never struck is missing from the model, and counts as bounded by 0."""
    shared: Json = {"covariates": model.typical_covariates({}), "confidence": 0.9, "times": [AGE], "quantiles": [0.1]}
    whole = predict(model, PredictionQuery(**shared, outputs=["survival", "quantiles", "incidence"])).estimates
    without = [mode for mode in model.modes if mode != "wear"]
    wear = predict(model, PredictionQuery(**shared, outputs=["quantiles"], without_modes=without)).estimates
    found = [whole.get(name) for name in ("survival", "quantiles", "incidence_seal", "incidence_wear")]
    return np.array([np.ravel(each[1:]) if each else (0, 0) for each in (*found, wear["quantiles"])]).T


def true_counts(design: Design, random: np.random.Generator, *, replace: bool) -> Floats:
    """[1 + modes]: the fleet's failures within the horizon, in all and by mode."""
    ages = np.repeat(FLEET_AGES, FLEET_COUNT)
    left = np.full(len(ages), HORIZON)
    counts = np.zeros(len(MODES))
    while len(ages):
        life, mode = lives(random, design.scales, ages)
        left -= life - ages
        counts += np.bincount(mode[left >= 0], minlength=len(MODES))
        left = left[(left >= 0) & replace]
        ages = np.zeros(len(left))
    return np.array([counts.sum(), random.binomial(int(counts[0]), 1 / design.seals), counts[1]])


def intervals(model: LifeModel, *, replace: bool) -> Floats:
    """[2, 1 + modes]"""
    units = [{"age": age, "count": FLEET_COUNT} for age in FLEET_AGES.tolist()]
    request = {"units": units, "covariates": model.typical_covariates({}), "horizons": [HORIZON], "confidence": 0.9}
    answer = forecast(model, ForecastQuery.of(load(ForecastSchema(), request | {"replace": replace}))).to_json()
    by_mode = {each["mode"]: each["failures"] for each in answer["modes"]}
    found = [answer["failures"], *(by_mode.get(mode, {"lower": [0], "upper": [0]}) for mode in MODES)]
    return np.array([[each[end][0] for each in found] for end in ("lower", "upper")], float)


def misses(design: Design, samples: int) -> Floats:
    """[2, quantities]: the share of samples whose lower bound is too high, and whose upper bound is too low."""
    random = np.random.default_rng(design.units)
    lower, upper = np.stack([bounds(fitted(design, random)) for _ in range(samples)], axis=1)
    return np.array([lower > truth(design), upper < truth(design)]).mean(axis=1)


def forecast_misses(design: Design, samples: int, *, replace: bool) -> Floats:
    """[2, 1 + modes]: how often the count fell below the interval, and above it."""
    random = np.random.default_rng(design.units)
    counts = np.array([true_counts(design, random, replace=replace) for _ in range(FUTURES)])[:, None]
    lower, upper = np.stack([intervals(fitted(design, random), replace=replace) for _ in range(samples)], axis=1)
    return np.array([counts < lower, counts > upper]).mean(axis=(1, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--only", default="", help="the designs whose names hold this")
    parser.add_argument("--forecasts", action="store_true", help="in place of the bounds")
    parser.add_argument("--replace", action="store_true", help="in the forecasts")
    options = parser.parse_args()
    headings = ("All failures", "By seal", "By wear") if options.forecasts else QUANTITIES
    print("| Design |", " | ".join(headings), "|\n|---|" + "---|" * len(headings))
    for design in (each for each in DESIGNS if options.only in each.name):
        if options.forecasts:
            shares = forecast_misses(design, options.samples, replace=options.replace)
        else:
            shares = misses(design, options.samples)
        cells = [f"{high:.1f} / {low:.1f}" for high, low in 100 * shares.T]
        print(f"| {design.name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
