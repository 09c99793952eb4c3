"""Simulated catalogues of parts, whose true lives are known."""

import numpy as np
import pandas as pd


def catalogue(parts, units, watched=0.65, load_effect=0.0, seed=0):
    """The table of parts P0, P1 and so on, and each one's true Weibull log scale and shape."""
    random = np.random.default_rng(seed)
    log_scale = random.normal(0, 0.6, parts)
    shape = np.exp(random.normal(np.log(1.8), 0.25, parts))
    part = np.repeat(np.arange(parts), np.ceil(units * np.exp(random.normal(0, 0.5, parts))).astype(int))
    load = random.normal(size=len(part)) + random.normal(size=parts)[part]
    life = np.exp(log_scale[part] + load_effect * load) * random.weibull(shape[part])
    end = watched * random.uniform(0.05, 1, len(part))
    table = pd.DataFrame(
        {"part": [f"P{number}" for number in part], "time": np.minimum(life, end), "event": life <= end}
    )
    return table.assign(load=load) if load_effect else table, log_scale, shape
