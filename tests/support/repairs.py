"""Tables of repairs, and the forecasts of a fit to one."""

import numpy as np
import pandas as pd

from tests.support.fits import SAMPLES
from wearout.models.training import Training, train
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery

VALVE_SEATS = pd.read_csv(SAMPLES / "valve_seats.csv")


def table(*rows, columns=("unit", "time", "event")):
    return [dict(zip(columns, row, strict=True)) for row in rows]


def fleet(seed, machines, *, failures=5.0, shape=2.0, frailty_sd=0.0, effect=0.0):
    """Machines observed to an age of 500 to 1,000. At load 0 an average one expects so many `failures` by 1,000."""
    random = np.random.default_rng(seed)
    load, end = random.uniform(-1, 1, machines), random.uniform(500, 1000, machines)
    frailty = random.gamma(frailty_sd**-2, frailty_sd**2, machines) if frailty_sd else 1
    expected = frailty * failures * np.exp(effect * load) * (end / 1000) ** shape
    failed = np.repeat(np.arange(machines), random.poisson(expected))
    time = np.append(end[failed] * random.random(len(failed)) ** (1 / shape), end)
    unit = np.append(failed, np.arange(machines))
    return pd.DataFrame({"unit": unit, "time": time, "event": np.arange(len(unit)) < len(failed), "load": load[unit]})


class Trained:
    def __init__(self, source, units=None, **request):
        training = Training.of({"family": "power_law"} | request)
        self.data = training.read(source, units=units)
        self.model, self.summary = train(self.data, training)

    @property
    def rows(self):
        """Each as (machine, entry, age, failed)."""
        data = self.data
        return list(zip(data.unit.tolist(), data.entry.tolist(), data.lower.tolist(), data.failed, strict=True))

    def parameter(self, name):
        return self.summary["parameters"][name]["estimate"]

    def mean(self, ages):
        return (np.asarray(ages) / self.parameter("scale")) ** self.parameter("shape")

    def forecast(self, units="survivors", **query):
        return forecast(self.model, ForecastQuery(units=units, **query).with_table(self.data)).to_json()
