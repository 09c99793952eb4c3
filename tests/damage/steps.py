"""Step-stress tests with known parameters, and their likelihood written out with SciPy."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

LOG_LOAD = [{"column": "load", "transform": "log"}]
STANDARD = {
    "weibull": stats.weibull_min,
    "lognormal": lambda shape: stats.lognorm(1 / shape),
    "loglogistic": stats.fisk,
    "gamma": stats.gamma,
}
# Each is the ages at which its steps end, and their loads.
SCHEDULES = [([300, 450, 520], [1.0, 1.5, 2.2]), ([60, 900], [2.2, 1.2])]


def step_test(seed, units=40, family="weibull", shape=2.5, schedules=SCHEDULES, inspect_every=None):
    """Episodes of units whose scale is 1000 / load², which take the schedules in turn."""
    endurance = STANDARD[family](shape).rvs(units, random_state=seed)
    rows = []
    for unit, left in enumerate(endurance):
        entry = 0.0
        for end, load in zip(*schedules[unit % len(schedules)], strict=True):
            failure = entry + left * 1000 / load**2
            row = {"unit": unit, "entry": entry, "load": load, "schedule": "abc"[unit % len(schedules)]}
            if failure <= end:
                lower = upper = failure
                if inspect_every:
                    lower = entry + (failure - entry) // inspect_every * inspect_every
                    upper = min(lower + inspect_every, end)
                rows.append(row | {"lower": lower, "upper": upper})
                break
            rows.append(row | {"lower": end, "upper": np.nan})
            left -= (end - entry) * load**2 / 1000
            entry = end
    return pd.DataFrame(rows)


def log_likelihood(table, family, intercept, slope, shape):
    life = STANDARD[family](shape)
    rate = np.exp(-intercept - slope * np.log(table["load"]))
    at_lower = ((table["lower"] - table["entry"]) * rate).groupby(table["unit"]).cumsum()
    at_upper = at_lower + (table["upper"] - table["lower"]) * rate
    with np.errstate(all="ignore"):
        by_row = np.select(
            [table["upper"].isna(), table["upper"] == table["lower"]],
            [life.logsf(at_lower), life.logpdf(at_lower) + np.log(rate)],
            np.log(life.sf(at_lower) - life.sf(at_upper)),
        )
    return (by_row * table.get("count", 1))[~table["unit"].duplicated(keep="last")].sum()


def maximum(function, start):
    found = optimize.minimize(lambda point: -function(*point), start, method="BFGS", options={"gtol": 1e-4})
    return found.x, -found.fun
