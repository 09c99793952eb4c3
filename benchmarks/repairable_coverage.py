"""Power law fits: how often each side of a 90% interval misses the truth, and how often forecasts hold the count.

python -m benchmarks.repairable_coverage [--samples 1000] [--designs WORD ...]
"""

import argparse
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Json
from wearout.models.training import Training, train
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery
from wearout.queries.maintenance.replacement import ReplacementQuery, replacement
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery

END, HORIZON = 1000.0, 300.0
BOUNDED = ("Count by mid-age", "Count ahead", "Rate at the end", "Overhaul age")
FORECAST = ("Survivors held", "New machines held")
_CHECKS = {"poor_fit", "nonlinear_effect", "non_proportional_hazards"}


@dataclass(frozen=True)
class Design:
    name: str
    machines: int
    failures: float  # that an average machine expects by `END`
    shape: float = 2.0
    frailty_sd: float = 0.0
    lognormal: bool = False  # the frailty, which the method takes as gamma
    staggered: bool = False  # machines are observed to different ages
    entries: tuple[float, float] = (0, 0)  # the range of the ages at which observation begins, as shares of `END`
    double: float = 0.0  # the share of the events that are two failures
    effect: float = 0.0  # of a covariate on the log rate

    def mean(self, ages: Floats | float) -> Floats:
        return self.failures * (np.asarray(ages) / END) ** self.shape

    def frailties(self, random: np.random.Generator) -> Floats:
        variance = self.frailty_sd**2
        if not variance:
            return np.ones(self.machines)
        if self.lognormal:
            return random.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), self.machines)
        return random.gamma(1 / variance, variance, self.machines)

    def history(self, rates: Floats, start: Floats, end: Floats, random: np.random.Generator) -> Json:
        """The machine and age of each failure between these ages."""
        first, last = self.mean(start), self.mean(end)
        machine = np.repeat(np.arange(len(rates)), random.poisson(rates * (last - first) / (1 + self.double)))
        age = END * (random.uniform(first[machine], last[machine]) / self.failures) ** (1 / self.shape)
        repeats = 1 + (random.random(len(age)) < self.double)
        return {"unit": np.repeat(machine, repeats), "time": np.repeat(age, repeats)}


DESIGNS = (
    Design("1 machine, 35 failures", 1, 35),
    Design("1 machine that improves, 35 failures", 1, 35, shape=0.6),
    Design("3 machines, 45 failures, sd 0.5", 3, 15, frailty_sd=0.5),
    Design("6 machines, 120 failures, sd 0.7", 6, 20, frailty_sd=0.7),
    Design("10 alike, 35 failures", 10, 3.5),
    Design("12 machines, 60 failures, sd 1", 12, 5, frailty_sd=1),
    Design("20 machines, 600 failures, lognormal sd 0.7", 20, 30, frailty_sd=0.7, lognormal=True),
    Design("40 staggered, 50 failures, sd 0.7", 40, 2.2, shape=1.4, frailty_sd=0.7, staggered=True),
    Design("30 entering late, 90 failures, sd 1", 30, 4, frailty_sd=1, entries=(0, 0.8)),
    Design("1 machine seen from mid-age, 35 failures", 1, 47, entries=(0.5, 0.5)),
    Design("30 machines, 90 failures, half in pairs", 30, 3, double=1 / 3),
    Design("30 with a covariate, 100 failures, sd 0.7", 30, 3, frailty_sd=0.7, effect=0.5),
    Design("200 staggered, 40 failures, sd 1.5", 200, 0.45, frailty_sd=1.5, staggered=True),
)


def trial(design: Design, random: np.random.Generator) -> dict[str, tuple[bool, bool] | bool]:
    """For each bounded quantity, whether the lower bound was too high and the upper too low; and what held."""
    machines = np.arange(design.machines)
    load = np.linspace(-1.5, 1.5, design.machines)
    rates = design.frailties(random) * np.exp(design.effect * load)
    start = END * random.uniform(*design.entries, design.machines)
    end = END * random.uniform(0.3 if design.staggered else 1, 1, design.machines)
    failures = design.history(rates, start, end, random)
    unit = np.append(failures["unit"], machines)
    table = {"unit": unit, "time": np.append(failures["time"], end), "entry": start[unit], "load": load[unit]}
    table["event"] = np.arange(len(unit)) < len(failures["unit"])
    training = Training.of({"family": "power_law", "covariates": ["load"] if design.effect else []})
    data = training.read({name: column.tolist() for name, column in table.items()})
    model, summary = train(data, training)

    at = {"covariates": {"load": 1.0} if design.effect else {}, "confidence": 0.9}
    rate = np.exp(design.effect)
    outputs = ["expected_failures", "hazard"]
    new = predict(model, PredictionQuery(**at, times=[END / 2, END], outputs=outputs)).estimates
    aged = predict(model, PredictionQuery(**at, age=END, times=[HORIZON], outputs=outputs)).estimates
    planned_cost = float(rate * design.mean(0.7 * END)) * abs(design.shape - 1)  # so that the best age is 0.7·END
    plan = replacement(model, ReplacementQuery(**at, planned_cost=planned_cost, failure_cost=1))
    found = (
        (new["expected_failures"], 0, rate * design.mean(END / 2)),
        (aged["expected_failures"], 0, rate * (design.mean(END + HORIZON) - design.mean(END))),
        (new["hazard"], 1, rate * design.shape * design.failures / END),
        (plan.optimal_age, 0, 0.7 * END if design.shape > 1 else np.inf),
    )
    outcome: dict[str, tuple[bool, bool] | bool] = {
        name: (each.lower[0, place] > truth, each.upper[0, place] < truth)
        for name, (each, place, truth) in zip(BOUNDED, found, strict=True)
    }

    new_machines = [{"covariates": at["covariates"], "count": design.machines}]
    fleets = ((data, rates, end, HORIZON), (new_machines, rate * design.frailties(random), 0 * end, END))
    for name, (units, true_rates, ages, horizon) in zip(FORECAST, fleets, strict=True):
        count = len(design.history(true_rates, ages, ages + horizon, random)["unit"])
        _, lower, upper = forecast(model, ForecastQuery(units=units, horizons=[horizon], confidence=0.9)).failures
        outcome[name] = lower[0] <= count <= upper[0]
    outcome["False alarms"] = any(warning["code"] in _CHECKS for warning in summary["warnings"])
    return outcome


def study(design: Design, samples: int) -> dict[str, Floats]:
    """The share of the samples for each outcome of `trial`. Refused samples do not count."""
    random = np.random.default_rng(list(design.name.encode()))
    trials = []
    for _ in range(samples):
        with suppress(Refusal):  # with late entry, the likelihood may rise towards a shape of 0
            trials.append(trial(design, random))
    return {name: np.mean([each[name] for each in trials], axis=0) for name in trials[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", default=[""])
    options = parser.parse_args()
    columns = (*BOUNDED, *FORECAST, "False alarms")
    print("| Design | " + " | ".join(columns) + " |\n|---|" + "--:|" * len(columns))
    for design in DESIGNS:
        if any(word in design.name for word in options.designs):
            shares = study(design, options.samples)
            cells = [" / ".join(f"{100 * share:.1f}" for share in np.ravel(shares[name])) for name in columns]
            print(f"| {design.name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
